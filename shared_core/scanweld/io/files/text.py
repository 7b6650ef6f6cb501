"""Bytes to text, in whatever encoding a program or a spreadsheet chose."""

from __future__ import annotations

import codecs
import io
from collections.abc import Iterator
from pathlib import Path

from scanweld.errors import InputError
from scanweld.io.files.paths import open_input, read_start

LARGEST_TEXT = 4_000_000_000
LONGEST_LINE = 100_000  # characters; a row of a table has hundreds
BLOCK_CHARACTERS = 4_000_000
FALLBACK = "cp1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CONTROL_BYTES = bytes([*range(9), *range(14, 26), *range(28, 32)])
_ARCHIVES = {
    b"PK\3\4": "a ZIP archive or a workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook. Save the sheet as CSV",
    b"\x1f\x8b": "a gzip archive. Unpack it",
}


def unicode_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes show: by a byte-order mark, or by the zeros of UTF-16."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2], start[1::2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and letters.count(0) <= 0.02 * len(letters):
            return encoding
    return None


def is_text(start: bytes) -> bool:
    return bool(unicode_encoding(start)) or len(start.translate(None, _CONTROL_BYTES)) == len(start)


def not_text(path: Path, start: bytes, wanted: str) -> InputError:
    for signature, advice in _ARCHIVES.items():
        if start.startswith(signature):
            return InputError(f"{path} is {advice}.")
    return InputError(f"{path} is not {wanted}. Check that it is the right file.")


def encoding_of(path: Path, given: str | None = None) -> str:
    """What is neither Unicode nor given is Windows-1252. That can change letters in names, never a number.

    A byte-order mark is read as a character, so that a copy in this encoding has it too.
    """
    start = read_start(path)
    if not is_text(start):
        raise not_text(path, start, "a text file")
    stated = unicode_encoding(start) or given
    try:
        "".encode(stated or "utf-8")
    except (LookupError, UnicodeError):
        raise InputError(f"--encoding {given!r} is not known. Give a name such as cp1250.") from None
    decoder, done = codecs.getincrementaldecoder(stated or "utf-8")(), 0
    with open_input(path) as file:
        try:
            while data := file.read(BLOCK_CHARACTERS):
                decoder.decode(data)
                done += len(data)
            decoder.decode(b"", True)
        except UnicodeError as error:
            if stated:
                at = done + getattr(error, "start", 0)
                raise InputError(f"{path} is not valid {stated} near byte {at}. Save it as UTF-8.") from None
            return FALLBACK
    return stated or "utf-8"


def check_size(path: Path, largest: int = LARGEST_TEXT) -> None:
    read_start(path)
    if (size := path.stat().st_size) > largest:
        raise InputError(
            f"{path} has {size / 1e6:,.0f} MB, and text of this kind is read up to {largest / 1e6:,.0f} MB. "
            "Check that it is the right file, and split it or convert it to a binary format."
        )


def read_text(path: Path, encoding: str | None = None, largest: int = LARGEST_TEXT) -> str:
    check_size(path, largest)
    encoding = encoding_of(path, encoding)
    with open_input(path) as file:
        return file.read().decode(encoding, errors="replace").replace("\ufeff", "").rstrip("\x1a\0")


def line_blocks(path: Path, encoding: str) -> Iterator[list[str]]:
    """The lines with their ends, a few megabytes at a time. Written with surrogateescape, they give the same bytes."""
    with open_input(path) as file:
        text = io.TextIOWrapper(file, encoding, "surrogateescape", newline="")
        while block := text.read(BLOCK_CHARACTERS):
            lines = io.StringIO(block + text.readline(LONGEST_LINE + 1), newline="").readlines()
            if any(len(line.rstrip("\0")) > LONGEST_LINE for line in lines if len(line) > LONGEST_LINE):
                raise InputError(
                    f"{path} has a line of more than {LONGEST_LINE:,} characters, so it is no table. "
                    "Check that it is the right file, and that its line ends were not lost."
                )
            yield lines
