"""`sky_at` and `read_sky` give skies as DataFrames. They stand apart as they import pandas."""

from collections.abc import Sequence

import pandas as pd

from sweep.inputs.text import FilePath
from sweep.orbits.sources import Orbits
from sweep.orbits.time import TimeLike
from sweep.sky.horizon import Street
from sweep.sky.locations import Location
from sweep.sky.senders import ALL, SignalsLike
from sweep.sky.sky import table_in_file
from sweep.sky.view import table_in_view

HorizonLike = FilePath | pd.DataFrame | Street


def sky_at(
    location: Location,
    time: TimeLike,
    orbits: Orbits | None = None,
    *,
    mask_deg: float = 10.0,
    exclude: str | Sequence[str] = (),
    systems: str | Sequence[str] | None = None,
    epochs: int = 1,
    interval_s: float | None = None,
    signals: SignalsLike = ALL,
    horizon: HorizonLike | None = None,
) -> pd.DataFrame:
    """The satellites in view.

    Parameters
    ----------
    time
        It is in GPS time, such as "2023-02-19T04:00".
    orbits
        They come from `read_orbits`. The default is the built-in orbits of 2023-02-19.
    mask_deg
        Satellites below this elevation are left out. A model's lower mask cannot bring them back.
    exclude
        These satellites are left out, such as `"G05"` or `["E14", "E18"]`.
    systems
        Only these are listed, such as "G,C". The default is all of `orbits`, or GPS and Galileo.
    epochs, interval_s
        The table holds so many skies, this far apart, from `time` on.
    signals
        This says what each satellite sends: "all", "blocks" for a built-in table of 2023-02-19, an
        IGS satellite metadata file, or a dictionary such as `{"G02": "L1+L2"}`.
    horizon
        It is a `Street`, or a CSV file or table of `azimuth_deg` and `elevation_deg`.

    Returns
    -------
    The table has `satellite`, `azimuth_deg` and `elevation_deg`, `signals` if any are known, and
    `elapsed_s` for several epochs. Its `attrs["notes"]` say what was skipped or assumed, and which
    satellites the sky lacks, and `attrs["mask_deg"]` is the mask.

    Examples
    --------
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00", epochs=3, interval_s=30)
    >>> sky["elapsed_s"].unique().tolist()
    [0.0, 30.0, 60.0]
    """
    return table_in_view(
        location, time, orbits, mask_deg, exclude, systems, epochs, interval_s, signals, horizon
    ).to_frame()


def read_sky(
    path: FilePath,
    *,
    encoding: str | None = None,
    signals: SignalsLike = ALL,
    horizon: HorizonLike | None = None,
) -> pd.DataFrame:
    """A sky from a CSV file with `satellite,azimuth_deg,elevation_deg[,signals][,elapsed_s]`.

    `signals` is what a satellite sends, such as L1+L2, or blank for all. With `elapsed_s` the file
    holds the skies of several epochs, from 0. Angles under a heading such as `azimuth_rad` are
    converted. Any warning is in `attrs["notes"]`.

    Parameters
    ----------
    encoding
        A file that is not Unicode is read in this code page, or in Windows-1252 with a warning.
    signals
        It is as in `sky_at`, except that a metadata file is refused, as that needs a date.
        "blocks" fills the blanks of the file's own column, and a dictionary overrides the column.
    horizon
        It is as in `sky_at`.

    Returns
    -------
    The table has a row for each satellite, like that of `sky_at`.

    Examples
    --------
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> sky.to_csv("sky.csv", index=False)
    >>> print(len(sweep.read_sky("sky.csv")) == len(sky))
    True
    """
    return table_in_file(path, encoding, signals, horizon).to_frame()
