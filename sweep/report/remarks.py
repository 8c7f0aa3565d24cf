"""What the cells that are done say about single faults, such as that one is absorbed."""

import re
from collections.abc import Iterator, Mapping, Sequence

import xarray as xr

from sweep.engine.layout import CELL, Status
from sweep.inputs.notes import counted
from sweep.report.lists import some_of
from sweep.report.trees import blocks


class Remarks:
    """A cell's reason runs "fault: text. other fault: text.", and is taken apart here."""

    def __init__(self, reason: xr.DataArray, faults: Sequence[str], status: xr.DataArray) -> None:
        self._cells: dict[str, dict[str, xr.DataArray]] = {fault: {} for fault in faults}
        done = status.to_numpy() == Status.DONE
        for block in blocks(reason, CELL) if faults else ():
            here = done[block]
            if not here.any():
                continue
            reasons = reason.variable[block].to_numpy()
            for each in sorted(set(reasons[here].tolist())):
                for fault, text in _by_fault(each, faults):
                    if text not in self._cells[fault]:
                        self._cells[fault][text] = xr.zeros_like(status, dtype=bool)
                    self._cells[fault][text].data[block] |= here & (reasons == each)

    def at(self, fault: str, site: Mapping[str, int], model: str) -> list[str]:
        texts = self._cells[fault].items()
        return [text for text, cells in texts if cells.isel(site).sel(model=model)]

    def notes(self, without_curve: Mapping[str, xr.DataArray]) -> list[str]:
        return [n for fault in self._cells for n in self.notes_of(fault, without_curve.get(fault))]

    def notes_of(self, fault: str, without_curve: xr.DataArray | None = None) -> list[str]:
        notes = []
        for text, cells in self._cells.get(fault, {}).items():
            models = cells["model"][cells.any(set(cells.dims) - {"model"})].to_numpy().tolist()
            which = "" if len(models) == cells.sizes["model"] else f" of {some_of(models)}"
            count = int(cells.sum())
            if without_curve is not None and (cells & without_curve).any():
                notes.append(f"Cells without a curve of {fault}, {count:,}{which}: {text}")
            else:
                notes.append(f"{fault}, in {counted(count, 'cell')}{which}: {text}")
        return notes


def _by_fault(reason: str, faults: Sequence[str]) -> Iterator[tuple[str, str]]:
    names = "|".join(map(re.escape, faults))
    parts = re.split(rf"(?:^|(?<=\.) )({names}): ", reason)
    return zip(parts[1::2], parts[2::2], strict=True)
