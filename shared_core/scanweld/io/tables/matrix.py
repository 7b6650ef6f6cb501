"""The matrix file: four lines of four numbers that take the source's file coordinates to the target's."""

import re
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.io.files.outputs import PathLike
from scanweld.io.files.text import read_text


def format_matrix(matrix: Floats) -> str:
    """Every digit is kept: at map coordinates the ninth decimal of a rotation is a millimetre."""
    return "".join(" ".join(repr(float(value) + 0.0) for value in row) + "\n" for row in matrix)


def write_matrix(path: PathLike, matrix: Floats) -> None:
    Path(path).write_text(format_matrix(matrix), encoding="ascii")


def read_matrix(path: PathLike) -> Floats:
    return parse_matrix(read_text(Path(path), largest=1_000_000), str(path))


def parse_matrix(text: str, source: str) -> Floats:
    """Also reads three rows, one line of 12 or 16 numbers, and what a spreadsheet or CloudCompare's console gives."""
    lines = [re.sub(r"^\s*\[\d+:\d+:\d+\]|[\[\]\"]", " ", line.split("#")[0]) for line in text.splitlines()]
    lines = [line.replace("\N{MINUS SIGN}", "-") for line in lines if not re.search(r"[^\W\d_eE]", line)]
    body = "\n".join(lines)
    for cells in (re.split(r"[\s;|]+", body.replace(",", ".")), re.split(r"[\s;|,]+", body)):
        try:
            values = np.array([float(cell) for cell in cells if cell])
        except ValueError:
            continue
        if len(values) in (12, 16) and np.isfinite(values).all():
            matrix = np.r_[values, 0, 0, 0, 1][:16].reshape(4, 4)
            if not np.allclose(matrix[3], (0, 0, 0, 1), atol=1e-9):
                raise InputError(
                    f"The last row of the matrix in {source} is not 0 0 0 1. Put the shift in the last column."
                )
            return matrix
    raise InputError(f"{source} does not hold a matrix. Give four lines of four numbers.")
