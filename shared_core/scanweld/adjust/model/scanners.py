"""Which of a system's scanners measured a point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scanweld.arrays import Ints
from scanweld.geometry.columns import Column, PointColumns

ANY = -1  # stands for a scanner that is not known, which gets the mean of the others' calibrations
SCANNER_COLUMNS: dict[str, Column] = {
    "channel": "scanner_channel",
    "user-data": "user_data",
    "point-source": "point_source_id",
}
_LABELS = 2**16  # the widest of these columns has 16 bits


@dataclass(frozen=True)
class Scanners:
    """They are told apart `by` one of `SCANNER_COLUMNS`, by "file", or there is only "one".

    `members` has, for each scanner, its values of that column or the names of its files.
    """

    by: str = "one"
    members: tuple[tuple[int | str, ...], ...] = ((),)

    def __len__(self) -> int:
        return len(self.members)

    @property
    def columns(self) -> tuple[Column, ...]:
        """What `of` needs of the points."""
        return (SCANNER_COLUMNS[self.by],) if self.by in SCANNER_COLUMNS else ()

    def of(self, points: PointColumns, file: str) -> Ints:
        return self.of_labels(labels_of(points, SCANNER_COLUMNS.get(self.by)), file)

    def of_labels(self, labels: Ints, file: str) -> Ints:
        if self.by in SCANNER_COLUMNS:
            table = np.full(_LABELS, ANY, np.int8)
            for number, values in enumerate(self.members):
                table[list(map(int, values))] = number
            return table.take(labels)
        owners = [number for number, files in enumerate(self.members) if self.by == "one" or file in files]
        return np.full(len(labels), owners[0] if owners else ANY, np.int8)


def labels_of(points: PointColumns, column: Column | None) -> Ints:
    """The column as small whole numbers, which are zero where the points lack it."""
    if column is None or column not in points.columns:
        return np.zeros(len(points), np.uint16)
    values = points.columns[column]
    return (np.nan_to_num(values).clip(0, _LABELS - 1) if values.dtype.kind == "f" else values).astype(np.uint16)
