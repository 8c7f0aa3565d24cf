"""One way in for orbits, wherever they come from."""

from collections.abc import Iterable
from os import PathLike
from typing import Protocol

import numpy as np

from sweep.arrays import FloatArray, TimeArray
from sweep.errors import InputError
from sweep.inputs.text import FilePath, read_bytes
from sweep.sky.kepler import built_in_orbits
from sweep.sky.sp3 import parse_sp3
from sweep.sky.tabulated import TabulatedOrbits


class Orbits(Protocol):
    """Where satellites are."""

    @property
    def satellites(self) -> tuple[str, ...]:
        """The satellites' identifiers, sorted."""

    @property
    def start(self) -> np.datetime64:
        """The first GPS time that the orbits cover."""

    def positions_m(self, times: TimeArray) -> FloatArray:
        """Earth-fixed positions (time, satellite, 3), NaN where a satellite has no data.

        A time that the orbits do not cover is an `InputError`.
        """


def read_orbits(files: FilePath | Iterable[FilePath] = (), *, extrapolate: bool = False) -> Orbits:
    """Orbits from SP3 files, compressed or not, or with no file the built-in ones.

    Parameters
    ----------
    extrapolate
        Let the built-in orbits run on past their day. The skies are then typical, not true.
    """
    paths = [files] if isinstance(files, str | PathLike) else list(files)
    if not paths:
        return built_in_orbits(extrapolate)
    if extrapolate:
        raise InputError("only the built-in orbits can be extrapolated, not those of a file.")
    return TabulatedOrbits.from_records([parse_sp3(read_bytes(path), path) for path in paths])
