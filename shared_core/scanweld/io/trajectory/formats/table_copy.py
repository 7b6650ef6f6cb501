"""A trajectory table written again with its positions and attitudes changed, a block of lines at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats, Ints
from scanweld.io.tables.columns import role_of
from scanweld.io.tables.editing import as_cells, with_cells, write_edited
from scanweld.io.tables.positions import (
    columns_of,
    flat_metres,
    geographic,
    grid_columns,
    in_radians,
    lengths,
    metres_per,
    metres_per_degree,
)
from scanweld.io.tables.table import Table
from scanweld.io.trajectory.formats.angles import Angles
from scanweld.io.trajectory.formats.recording import spread
from scanweld.io.trajectory.formats.rotations import Rotations
from scanweld.progress import SILENT

LENGTH_DIGITS, DEGREE_DIGITS, RADIAN_DIGITS = 4, 9, 11  # each a tenth of a millimetre

Changes = dict[int, tuple[Floats, int]]
"""By column, numbers and the decimals that they need."""


@dataclass(frozen=True, eq=False)
class TableCopy:
    """`table` has no rows, which are too large to keep. `kept` are the line numbers of those that were read.

    `moves` says for a column how it changes with a shift of the recording's position, and how many decimals it needs.
    """

    table: Table
    kept: Ints
    moves: Changes
    rotations: Rotations | None
    angles: Angles | None

    @classmethod
    def of(
        cls, table: Table, units: Floats, in_degrees: bool, rotations: Rotations | None, angles: Angles | None
    ) -> TableCopy:
        grid, has_degrees = grid_columns(table), table.has("longitude", "latitude", "z")
        to_grid: Floats = np.eye(2)
        to_degrees = to_grid
        if grid and has_degrees:
            onto_grid = _degrees_onto_grid(table, grid, units)
            to_grid, to_degrees = (onto_grid, np.eye(2)) if in_degrees else (np.eye(2), np.linalg.inv(onto_grid))
        moves = {}
        for axis, column in enumerate(grid[:2] if grid else []):
            moves[column] = np.r_[to_grid[axis], 0] / metres_per(table.unit(column), units[axis]), LENGTH_DIGITS
        if has_degrees:
            size, digits = (np.pi / 180, RADIAN_DIGITS) if in_radians(table) else (1.0, DEGREE_DIGITS)
            for axis, column in enumerate(columns_of(table, "longitude", "latitude")):
                moves[column] = np.r_[to_degrees[axis], 0] * size, digits
        for column, name in enumerate(table.names):
            if role_of(name) == "z":
                moves[column] = np.array([0, 0, 1 / metres_per(table.unit(column), units[2])]), LENGTH_DIGITS
        return cls(replace(table, lines=[], tracker=SILENT), table.line_numbers, moves, rotations, angles)

    def write(self, destination: Path, shift: Floats, turn: Floats | None) -> None:
        changes: Changes = {column: (shift @ factors, digits) for column, (factors, digits) in self.moves.items()}
        changes |= {} if turn is None else self._attitude_changes(turn)
        columns, added = list(changes), np.stack([change for change, _ in changes.values()], axis=1)

        def edit(lines: list[str], numbers: Ints) -> list[str]:
            part, rows = self.table.with_rows(lines, numbers)
            if len(rows):
                old = np.stack([part.numbers(column, optional=True) for column in columns], axis=1)
                new = old + spread(added, self.kept, part.line_numbers, old[:, : len(self.moves)])
                cells: dict[int, list[str | None]] = {}
                for column, values in zip(columns, new.T, strict=True):
                    cells |= _cells(part, column, values, changes[column][1])
                for row, line in zip(
                    rows, with_cells([lines[row] for row in rows], part.separator, cells), strict=True
                ):
                    lines[row] = line
            return lines

        write_edited(self.table.path, destination, self.table.encoding, edit, SILENT)

    def _attitude_changes(self, turn: Floats) -> Changes:
        changes: Changes = {}
        if self.angles:
            digits = 8 if abs(self.angles.factors[0]) == 1 else 6
            pairs = zip(self.angles.columns, (turn / self.angles.factors).T, strict=True)
            changes |= {column: (change, digits) for column, change in pairs if column is not None}
        if self.rotations:
            pairs = zip(self.rotations.columns, self.rotations.changes(turn).T, strict=True)
            changes |= {column: (change, 9) for column, change in pairs if column is not None}
        return changes


def _degrees_onto_grid(table: Table, grid: list[int], units: Floats) -> Floats:
    """The table's grid may be unknown, but its own rows show how that is turned against the meridian."""
    degrees = geographic(table, 1.0, optional=True)
    rows = np.c_[flat_metres(degrees), lengths(table, grid, units, optional=True)[:, :2]]
    rows = rows[(np.abs(rows) < 1e9).all(axis=1) & rows.all(axis=1)]
    flat, mapped = (np.diff(rows[:: len(rows) // 200 + 1], axis=0).reshape(-1, 2, 2) @ np.array([1, 1j])).T
    turns = (mapped * flat.conj())[np.abs(np.abs(mapped) - np.abs(flat)) < 0.1 * np.abs(flat)]
    angle = np.angle(turns.sum())
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]) * metres_per_degree(degrees)


def _cells(table: Table, column: int, values: Floats, digits: int) -> dict[int, list[str | None]]:
    """By their place in the row."""
    place = table.place_of(column)
    is_angle = role_of(table.names[column]) in ("latitude", "longitude")
    if not is_angle or table.all_numbers is not None or len(table.texts(column)[0].split()) != 3:
        return {place: as_cells(values, digits, table.mark)}
    parts = [_sexagesimal(value, table.mark) if np.isfinite(value) else None for value in values.tolist()]
    if column in table.split_angles:
        return {place + index: [part and part[index] for part in parts] for index in range(3)}
    return {place: [" ".join(part) if part else None for part in parts]}


def _sexagesimal(degrees: float, mark: str) -> tuple[str, str, str]:
    minutes, millionths = divmod(round(abs(degrees) * 3600e6), 60_000_000)
    return f"{'-' * (degrees < 0)}{minutes // 60}", f"{minutes % 60:02}", f"{millionths / 1e6:09.6f}".replace(".", mark)
