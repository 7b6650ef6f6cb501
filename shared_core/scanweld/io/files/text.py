"""Bytes to text, in whatever encoding a program or a spreadsheet chose."""

from __future__ import annotations

import codecs
from pathlib import Path

from scanweld.errors import InputError
from scanweld.io.files.paths import open_input, read_start

LARGEST_TEXT = 4_000_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL_BYTES = bytes([*range(9), *range(14, 26), *range(28, 32)])
_ARCHIVES = {
    b"PK\3\4": "a ZIP archive or a workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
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


def is_unicode(path: Path) -> bool:
    with open_input(path) as file:
        data = file.read()
    return bool(unicode_encoding(data[:4096])) or data.decode(errors="ignore").encode() == data


def read_text(path: Path, encoding: str | None = None, largest: int = LARGEST_TEXT) -> str:
    """What is neither Unicode nor given is read as Windows-1252. That can change letters in names, never a number."""
    start = read_start(path)
    if not is_text(start):
        raise not_text(path, start, "a text file")
    if (size := path.stat().st_size) > largest:
        raise InputError(
            f"{path} has {size / 1e6:,.0f} MB, and text of this kind is read up to {largest / 1e6:,.0f} MB. "
            "Check that it is the right file, and split it or convert it to a binary format."
        )
    with open_input(path) as file:
        data = file.read()
    stated = unicode_encoding(start) or encoding
    try:
        text = data.decode(stated or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is not known. Give a name such as cp1250.") from None
    except UnicodeDecodeError as error:
        if stated:
            raise InputError(f"{path} is not valid {stated} at byte {error.start}. Save it as UTF-8.") from None
        text = data.decode("cp1252", errors="replace")
    return text.replace("\ufeff", "").rstrip("\x1a\0")
