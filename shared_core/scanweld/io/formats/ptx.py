"""Leica's PTX: scans as text, each a grid of points in the scanner's axes under a header with its pose."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.geometry.rigid import transform
from scanweld.io.files.paths import damaged
from scanweld.io.files.text import encoding_of, line_blocks
from scanweld.io.formats.contents import Contents, check_count
from scanweld.progress import SILENT, Tracker

HEADER_WIDTHS = [1, 1, 3, 3, 3, 3, 4, 4, 4, 4]  # columns, rows, the scanner's place and axes, and the matrix
FIELDS = {3: (), 4: ("intensity",), 7: ("intensity", "red", "green", "blue")}
LINES_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class PtxForm:
    """The file that a copy is made from, which of its scans, and the motion of their poses."""

    source: Path
    scan: int | None
    motion: Floats = field(default_factory=lambda: np.eye(4))

    def moved(self, matrix: Floats) -> PtxForm:
        return replace(self, motion=matrix @ self.motion)


@dataclass(frozen=True, eq=False)
class _Scan:
    """`blocks` gives its lines of points, and must be used before the next scan is taken."""

    header: list[str]
    count: int
    scanner: Floats
    pose: Floats
    blocks: Iterator[list[str]]


def is_ptx(start: bytes) -> bool:
    lines = [line.split() for line in start.removeprefix(b"\xef\xbb\xbf").replace(b"\0", b"").splitlines()]
    return [len(line) for line in lines if line][: len(HEADER_WIDTHS)] == HEADER_WIDTHS


def _scans(path: Path) -> Iterator[_Scan]:
    lines = (line for line in chain.from_iterable(line_blocks(path, encoding_of(path))) if line.strip(" \t\r\n\x1a\0"))

    def blocks(count: int) -> Iterator[list[str]]:
        for start in range(0, count, LINES_AT_ONCE):
            block = list(islice(lines, wanted := min(LINES_AT_ONCE, count - start)))
            if len(block) < wanted:
                raise damaged(path, f"a scan claims {count:,} points, but holds {start + len(block):,}")
            yield block

    while header := list(islice(lines, len(HEADER_WIDTHS))):
        try:
            rows = [[float(cell) for cell in line.lstrip("\ufeff").replace(",", ".").split()] for line in header]
            if list(map(len, rows)) != HEADER_WIDTHS or not np.isfinite(np.concatenate(rows)).all():
                raise ValueError
            count = int(rows[0][0]) * int(rows[1][0])
        except ValueError:
            raise damaged(path, "the header of a scan is not two counts, a place, three axes and a matrix") from None
        scan = _Scan(header, count, np.array(rows[2:6]), np.array(rows[6:]).T, blocks(count))
        if abs(np.linalg.det(scan.pose[:3, :3].clip(-9, 9)) - 1) > 0.01:
            raise damaged(path, "the matrix of a scan is no rigid motion")
        yield scan
        for _ in scan.blocks:
            pass


def scans_with_points(path: Path) -> list[int]:
    return [index for index, scan in enumerate(_scans(path)) if scan.count > 0]


def read(path: Path, only: int | None = None, tracker: Tracker = SILENT) -> Contents:
    """Cells of the grid without a return are NaN. Of several scans, the fields that all have are kept."""
    parts, scanners = [], []
    for index, scan in enumerate(_scans(path)):
        if only not in (None, index):
            continue
        scanners.append(scan.pose[:3, 3])
        for block in scan.blocks:
            tracker.check()
            values = _numbers(path, block)
            values[~values[:, :3].any(axis=1), :3] = np.nan
            values[:, :3] = transform(scan.pose, values[:, :3])
            parts.append(values)
        check_count(path, sum(map(len, parts)))
        if only is not None:
            break
    width = min((part.shape[1] for part in parts), default=3)
    values = np.concatenate([np.empty((0, width)), *(part[:, :width] for part in parts)])
    fields = {name: values[:, 3 + index].astype(np.float32) for index, name in enumerate(FIELDS.get(width, ()))}
    scanner = scanners[0] if len(scanners) == 1 else None
    return Contents(np.ascontiguousarray(values[:, :3]), fields, form=PtxForm(path, only), scanner=scanner)


def _numbers(path: Path, lines: list[str]) -> Floats:
    """Some writers leave out the colour of cells without a return."""
    try:
        values = np.loadtxt(lines, comments=None, ndmin=2)
    except ValueError:
        rows = [line.replace(",", ".").split() for line in lines]
        width = min(max(map(len, rows)), max(FIELDS))
        try:
            values = np.array([row + ["0"] * (width - len(row)) * (row[:3] == row[:1] * 3) for row in rows], float)
        except ValueError:
            raise damaged(path, "its points are not rows of numbers of one length") from None
    if values.shape[1] < 3:
        raise damaged(path, "its points lack a coordinate")
    return values.clip(-1e30, 1e30)


def write(path: Path, contents: Contents) -> list[str]:
    """Only the poses change, so that the grids stay as they are."""
    form = contents.form
    if not isinstance(form, PtxForm) or contents.rows is not None or contents.added:
        raise InputError("PTX is written only as a moved copy of PTX. End the output's name in .laz or .e57.")
    with path.open("w", encoding=encoding_of(form.source), errors="surrogateescape", newline="") as file:
        for index, scan in enumerate(_scans(form.source)):
            if form.scan in (None, index):
                rows = [transform(form.motion, scan.scanner[0]), *scan.scanner[1:] @ form.motion[:3, :3].T]
                end = scan.header[1][len(scan.header[1].rstrip("\r\n")) :]
                file.writelines(scan.header[:2])
                for row in (*rows, *(form.motion @ scan.pose).T):
                    file.write(" ".join(f"{value:.12f}" for value in row) + end)
                file.writelines(chain.from_iterable(scan.blocks))
    return []
