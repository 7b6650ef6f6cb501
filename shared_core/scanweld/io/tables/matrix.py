"""The matrix file: four lines of four numbers that take the source's file coordinates to the target's."""

import re
import unicodedata
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.io.files.outputs import PathLike
from scanweld.io.files.text import read_text
from scanweld.io.tables.numbers import is_blank, is_number, parse_number

LARGEST, LARGEST_UNNAMED = 1_000_000, 2000  # bytes
LARGEST_SCALE = 3.3  # from metres to feet


def format_matrix(matrix: Floats) -> str:
    """Every digit is kept: at map coordinates the ninth decimal of a rotation is a millimetre."""
    return "".join(" ".join(repr(float(value) + 0.0) for value in row) + "\n" for row in matrix)


def write_matrix(path: PathLike, matrix: Floats) -> None:
    Path(path).write_text(format_matrix(matrix), encoding="ascii")


def read_matrix(path: PathLike) -> Floats:
    return parse_matrix(read_text(Path(path), largest=LARGEST), str(path))


def is_matrix(path: Path) -> bool:
    """Whether a file is meant as one, even if it is broken. Three points or four also make twelve numbers."""
    if path.stat().st_size > LARGEST_UNNAMED:
        return False
    try:
        return bool(np.abs(read_matrix(path)[:3, :3]).max() < LARGEST_SCALE)
    except InputError:
        last = re.findall(r"[-+\d.eE]*\d", read_text(path).strip().rpartition("\n")[2])
        return [parse_number(cell, ".") for cell in last] == [0, 0, 0, 1]


def parse_matrix(text: str, source: str) -> Floats:
    """Also reads three rows, one line of 12 or 16 numbers, and what a spreadsheet or CloudCompare's console gives."""
    lines = [_without_label(line, number, source) for number, line in enumerate(text.splitlines(), 1)]
    body = "\n".join(lines).replace("\N{MINUS SIGN}", "-")
    quoted_apart = re.sub(r'"([^"\n]*)"', lambda cell: _in_quotes(cell[1]), body)
    bare = body.replace('"', " ")
    for cells in (
        re.split(r"[\s;|]+", bare.replace(",", ".")),
        re.split(r"[\s;|,]+", quoted_apart),
        *([str(parse_number(cell, mark)) for cell in re.split(r"[ \t\n;|]+", bare) if cell] for mark in ".,"),
    ):
        try:
            values = np.array([float(cell) for cell in cells if cell])
        except ValueError:
            continue
        if len(values) in (12, 16) and np.isfinite(values).all():
            matrix = np.r_[values, 0, 0, 0, 1][:16].reshape(4, 4)
            is_tall = sum(bool(re.search(r"\d", line)) for line in lines) == 4
            if len(values) == 12 and (is_tall or np.array_equal(matrix[2], matrix[3])):
                raise InputError(f"The matrix in {source} lacks a row or a column. Give four lines of four numbers.")
            if not np.allclose(matrix[3], (0, 0, 0, 1), atol=1e-9):
                raise InputError(
                    f"The last row of the matrix in {source} is not 0 0 0 1. Put the shift in the last column."
                )
            return matrix
    raise InputError(f"{source} does not hold a matrix. Give four lines of four numbers.")


def _without_label(line: str, number: int, source: str) -> str:
    """A title gives nothing. A row with a word among its numbers is refused, or the next would take its place."""
    line = re.sub(r"^\s*\[\d+:\d+:\d+\]|(?:^|\s)#(?![A-Z/0]+[!?]|N/A|NV).*|,?\s*dtype=\w+", " ", line)
    line = re.sub(r"^[^=:]*[^\W\d_eE][^=:]*[=:]|(?:np\.|numpy\.)?(?:array|matrix|tensor)\(", " ", line[:2000])
    is_accounting = re.search(r"\([\d.,eE-]*\d\)", line)  # where brackets stand for a minus
    line = re.sub(r"[\[\](){}`]", " ", unicodedata.normalize("NFKC", line))
    if not is_accounting and not re.search(r"[^\W\d_eE]", line):
        return line
    cells = [cell for cell in re.split(r'[\s;|,"]+', line) if cell]
    if is_accounting or sum(is_number(cell) or is_blank(cell) or cell.startswith("#") for cell in cells) >= max(
        3, len(cells) / 2
    ):
        raise InputError(f"{source}, line {number}: {line.strip()[:60]!r} is not a row of numbers. Correct it.")
    return ""


def _in_quotes(cell: str) -> str:
    marks = ".," if cell.rfind(".") > cell.rfind(",") else ",."
    return next((repr(value) for mark in marks if (value := parse_number(cell, mark)) is not None), cell)
