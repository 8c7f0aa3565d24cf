"""This module summarises a solved baseline, and writes and reads its files."""

import hashlib
import json
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sweep.errors import InputError, writing_to
from sweep.inputs.arguments import check_holds
from sweep.inputs.files import local_path, replace_file
from sweep.inputs.notes import counted
from sweep.inputs.text import FilePath
from sweep.results.formats import format_table, printable, share
from sweep.store.reading import (
    DECODING_ERRORS,
    ROOT_FILE,
    DamagedStoreError,
    format_of,
    refuse_pickles,
)

_FORMAT, _FORMAT_VERSION = "gnss-sweep-rtk", 1
_POS_COLUMNS = (
    "%  GPST                      x-ecef(m)      y-ecef(m)      z-ecef(m)   Q  ns"
    "   sdx(m)   sdy(m)   sdz(m)  sdxy(m)  sdyz(m)  sdzx(m) age(s)  ratio"
)
_POS_QUALITY = {"fixed": 1, "float": 2}
_POS_DIFFERENTIAL_CODE = 4


def is_solution(path: FilePath) -> bool:
    return format_of(Path(path)) == _FORMAT


def read_solution(path: FilePath) -> xr.Dataset:
    """Read a solution that was saved as Zarr, and refuse it if a chunk is lost or has changed."""
    folder = Path(path)
    refuse_pickles(folder)
    stored = json.loads((folder / ROOT_FILE).read_bytes())["attributes"].get("checksums", {})
    found = _checksums(folder)
    damaged = [name for name in stored if found.get(name) != stored[name]]
    if not damaged:
        with suppress(*DECODING_ERRORS):
            return xr.load_dataset(folder, engine="zarr")
    raise DamagedStoreError(
        f"The solution {path} is damaged: {', '.join(damaged) or 'a chunk'} is lost or corrupt. "
        "To mend it, run `sweep rtk` again."
    )


def _checksums(folder: Path) -> dict[str, str]:
    """Return a checksum for each array, which covers the names and contents of its chunks."""
    checksums = {}
    for array in sorted(each for each in folder.iterdir() if each.is_dir()):
        checksum = hashlib.sha256()
        for chunk in sorted(each for each in array.glob("c/**/*") if each.is_file()):
            checksum.update(chunk.relative_to(array).as_posix().encode() + chunk.read_bytes())
        checksums[array.name] = checksum.hexdigest()
    return checksums


def epoch_table(solution: xr.Dataset) -> pd.DataFrame:
    """Return a row for each epoch, with the variables that lie along time alone."""
    along_time = [name for name, each in solution.items() if each.dims == ("time",)]
    return solution[along_time].to_dataframe().reset_index()


def solution_summary(solution: xr.Dataset) -> pd.DataFrame:
    epochs = epoch_table(solution)
    fixed, count = epochs[epochs["status"] == "fixed"], len(epochs)
    first, last = (time.isoformat() for time in epochs["time"].iloc[[0, -1]])
    rows = {
        "signals": solution.attrs["signals"],
        "epochs": f"{count:,}, {first} to {last} GPS time",
    }
    if "reference_point" in solution.attrs:
        rows["positions of"] = f"the {solution.attrs['reference_point']}"
    if "atmosphere" in solution.attrs:
        rows["atmosphere"] = solution.attrs["atmosphere"]
    shares = {name: epochs["status"] == name for name in ("fixed", "float", "none")}
    if "reason" in epochs:
        reasons = epochs["reason"][epochs["reason"] != ""].value_counts().index
        shares |= {f"not fixed: {each}": epochs["reason"] == each for each in reasons}
    shares |= {"with slips": epochs["slips"] != "", "with outliers": epochs["outliers"] != ""}
    shares |= {"unreliable": ~epochs["reliable"] & ~shares["none"]}
    shares |= {
        f"{name[:2].upper()} rejects": epochs[name]
        for name in ("af_rejects", "ar_rejects")
        if name in epochs
    }
    rows |= {name: f"{each.sum():,} ({share(each.mean())})" for name, each in shares.items()}
    if len(fixed):
        rows["last fix"] = " ".join(f"{fixed[f'{axis}_m'].iloc[-1]:.4f}" for axis in "xyz")
    if "error_up_m" in epochs:
        errors = epochs[["error_east_m", "error_north_m", "error_up_m"]]
        rows["rms error"] = f"{np.sqrt((errors**2).mean().sum()):.3f} m"
    summary = pd.DataFrame(rows.items(), columns=["what", "value"])
    summary.attrs["notes"] = list(solution.attrs.get("notes", []))
    return summary


def check_solution_path(out: FilePath) -> None:
    path = local_path(out)
    if path.suffix.lower() not in (".csv", ".zarr", ".pos"):
        raise InputError(f"{out}: a solution is written as .csv, .zarr or .pos.")
    if path.is_dir() and any(path.iterdir()) and not is_solution(path):
        raise InputError(f"{out} exists and is not a solution of ours. Choose another --out.")


def write_solution(solution: xr.Dataset, out: FilePath) -> None:
    """Save a solved baseline as .csv, as RTKLIB's .pos, or whole as .zarr, which a report can show.

    Parameters
    ----------
    solution
        The result of `solve_baseline` or `simulate_baseline`.
    out
        Its ending chooses the format. An earlier solution there is replaced.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> drive = sweep.simulate_baseline(sky, sweep.Model("G:L1+L2", 0.3), sweep.Drive(epochs=10))
    >>> sweep.write_solution(drive, "drive.pos")
    >>> print(Path("drive.pos").read_text().splitlines()[0])
    % program   : gnss-sweep
    """
    check_holds(solution, ["time", "x_m", "status"], "a solved baseline")
    check_solution_path(out)
    path = Path(out)
    with writing_to(out):
        if path.suffix.lower() == ".zarr":
            _write_zarr(solution, path.absolute())
        elif path.suffix.lower() == ".csv":
            replace_file(path, format_table(epoch_table(solution), "csv").encode())
        else:
            replace_file(path, "".join(f"{line}\n" for line in _pos_lines(solution)).encode())


def _write_zarr(solution: xr.Dataset, path: Path) -> None:
    """Write into a new folder, which replaces an earlier solution only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        marked = solution.assign_attrs(format=_FORMAT, format_version=_FORMAT_VERSION)
        new = Path(folder) / "new"
        marked.to_zarr(new, zarr_format=3)
        root = json.loads((new / ROOT_FILE).read_bytes())
        root["attributes"]["checksums"] = _checksums(new)
        replace_file(new / ROOT_FILE, json.dumps(root, indent=1).encode())
        if path.is_dir():
            path.rename(Path(folder) / "old")
        new.rename(path)


def _pos_lines(solution: xr.Dataset) -> Iterator[str]:
    """Yield the lines of RTKLIB's .pos format, which gives covariances as signed square roots."""
    yield "% program   : gnss-sweep"
    yield from (f"% inp file  : {printable(solution.attrs[name])}" for name in ("rover", "base"))
    yield "% ref pos   :" + "".join(f"{each:15.4f}" for each in solution.attrs["base_xyz_m"])
    if "reference_point" in solution.attrs:
        yield f"% pos of    : the {solution.attrs['reference_point']}"
    yield from (f"% note      : {printable(note)}" for note in solution.attrs.get("notes", []))
    yield "%"
    yield "% (x/y/z-ecef=WGS84,Q=1:fix,2:float,4:dgps,ns=# of satellites)"
    yield _POS_COLUMNS
    epochs = epoch_table(solution).fillna({"ratio": 0})
    entries = solution["covariance_m2"].to_numpy()[:, [0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0]]
    for row, roots in zip(
        epochs.to_dict("records"), np.sign(entries) * np.sqrt(np.abs(entries)), strict=True
    ):
        if row["status"] in _POS_QUALITY:
            by_code = row.get("reason") in ("code only", "filter diverged")
            quality = _POS_DIFFERENTIAL_CODE if by_code else _POS_QUALITY[row["status"]]
            yield (
                row["time"].round("ms").strftime("%Y/%m/%d %H:%M:%S.%f")[:-3]
                + "".join(f"{row[f'{axis}_m']:15.4f}" for axis in "xyz")
                + f"{quality:4d}{row['satellites']:4d}"
                + "".join(f" {each:8.4f}" for each in roots)
                + f" {row['age_s']:6.2f} {min(row['ratio'], 999.9):6.1f}"
            )


def solution_findings(solution: xr.Dataset) -> list[tuple[str, str]]:
    status = solution["status"].to_numpy()
    fixed, floating = status == "fixed", status == "float"
    text = (
        f"Of {counted(len(status), 'epoch')}, {share(fixed.mean())} have a fixed position, "
        f"{share(floating.mean())} only a float one, and {share((~fixed & ~floating).mean())} none."
    )
    found = [("Positions", text)]
    if fixed.any():
        last = solution.isel(time=np.flatnonzero(fixed)[-1])
        east, north, up = (float(last[f"{name}_m"]) for name in ("east", "north", "up"))
        text = f"At the last fix the rover is {east:.3f} m east, {north:.3f} m north and {up:.3f} m"
        found.append(("Baseline", f"{text} up from the base."))
    slips, outliers = (int((solution[name] != "").sum()) for name in ("slips", "outliers"))
    text = f"Cycle slips were found in {counted(slips, 'epoch')}, and outliers in {outliers:,}."
    return [*found, ("Faults", text)]
