"""The sheets of an Excel workbook (.xlsx) as lines of text. Read here, since QGIS brings no library for it."""

from __future__ import annotations

import csv
import io
import re
import zipfile
import zlib
from pathlib import Path

from scanweld.errors import InputError
from scanweld.io.files.paths import damaged, read_start
from scanweld.io.files.xml import Element, parse_xml

LARGEST_PART = 50_000_000  # bytes of XML: some 100,000 rows, where control has hundreds
MOST_COLUMNS, MOST_ROWS = 256, 1_048_576


def is_workbook(path: Path) -> bool:
    if not read_start(path).startswith(b"PK\3\4"):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        return False


def read_sheets(path: Path) -> dict[str, list[str]]:
    """By name, each sheet with a line for each row. Formulas give their last results, as Excel stored them."""
    try:
        with zipfile.ZipFile(path) as archive:
            has_strings = "xl/sharedStrings.xml" in archive.namelist()
            shared = _part(path, archive, "sharedStrings.xml").find_all("si") if has_strings else []
            strings = [_text(item) for item in shared]
            links = _part(path, archive, "_rels/workbook.xml.rels").children
            targets = {link.attributes["Id"]: link.attributes["Target"] for link in links}
            sheets = {}
            for group in _part(path, archive, "workbook.xml").find_all("sheets"):
                for sheet in group.children:
                    link = next(value for key, value in sheet.attributes.items() if key.endswith(":id"))
                    sheets[sheet.attributes["name"]] = _lines(_part(path, archive, targets[link]), strings)
            return sheets
    except (zipfile.BadZipFile, zlib.error, LookupError, ValueError, StopIteration, RuntimeError, EOFError, OSError):
        raise damaged(path, "its sheets cannot be read") from None


def _part(path: Path, archive: zipfile.ZipFile, name: str) -> Element:
    with archive.open(name[1:] if name.startswith("/") else f"xl/{name}") as file:
        data = file.read(LARGEST_PART + 1)
    if len(data) > LARGEST_PART:
        raise InputError(f"{path} is too large for a workbook of control points. Save the sheet as CSV.")
    return parse_xml(path, data)


def _text(item: Element) -> str:
    """Text with changes of font comes in runs."""
    return "".join(text.text for run in (item, *item.find_all("r")) for text in run.find_all("t"))


def _lines(sheet: Element, strings: list[str]) -> list[str]:
    lines: list[str] = []
    for row in (row for data in sheet.find_all("sheetData") for row in data.find_all("row")):
        cells: list[str] = []
        for cell in row.find_all("c"):
            letters = re.sub(r"\d", "", cell.attributes.get("r", ""))[:3]
            column = sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters)))
            if column <= MOST_COLUMNS:
                cells += [""] * (column - 1 - len(cells)) + [" ".join(_value(cell, strings).split())]
        line = io.StringIO()
        csv.writer(line, delimiter=";", lineterminator="\n").writerow(cells)
        lines += ["\n"] * (min(int(row.attributes.get("r", 0)), MOST_ROWS) - 1 - len(lines)) + [line.getvalue()]
    return lines


def _value(cell: Element, strings: list[str]) -> str:
    kind, value = cell.attributes.get("t", "n"), cell.text_of("v")
    if kind == "inlineStr":
        return "".join(map(_text, cell.find_all("is")))
    if kind == "n" and value:
        return f"{float(value):.15g}"  # as Excel shows it
    return strings[int(value)] if kind == "s" and value else value
