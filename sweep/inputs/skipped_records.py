"""What a reader skipped in a file that is otherwise sound."""

from dataclasses import dataclass, field

from sweep.errors import InputError
from sweep.inputs.notes import note
from sweep.inputs.text import FilePath

_MOST_NAMED = 5


@dataclass
class SkippedRecords:
    """Collects the spoilt records of one file, so that one of them does not cost the rest."""

    path: FilePath
    count: int = 0
    _named: list[str] = field(default_factory=list)

    def add(self, line: int, cause: object) -> None:
        self.count += 1
        if self.count <= _MOST_NAMED:
            self._named.append(f"line {line}: {str(cause).rstrip('.')}")

    def notes(self, sound: int) -> list[str]:
        """Warn of what was skipped beside so many sound records, and return that for the result.

        A file that is mostly broken is refused.
        """
        if not self.count:
            return []
        if self.count > sound:
            share = f"Of its {self.count + sound:,} records {self.count:,} cannot be read"
            raise InputError(
                f"{self.path}, {self._named[0]}. {share if sound else 'No record can be read'}, "
                "so the file is not used."
            )
        notes = [f"{self.path}, {each}. Skipped." for each in self._named]
        if self.count > _MOST_NAMED:
            notes.append(f"{self.path}: {self.count - _MOST_NAMED:,} more records were skipped.")
        for each in notes:
            note(each)
        return notes
