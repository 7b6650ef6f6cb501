"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import re
from collections.abc import Iterable

_BLANKS = {"", "nan", "-nan", "na", "n/a", "null", "none", "-", "--", "inf", "-inf", "+inf"}
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")
_SPELLINGS = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "\uff0d": "-",
        "\uff0e": ".",
        "\xa0": " ",
        "\u202f": " ",
        "\u2009": " ",
        "\u2019": " ",
        "'": " ",
    }
)
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_PLAIN = {mark: re.compile(rf"[-+]?(?:\d+[{mark}]?\d*|[{mark}]\d+){_EXPONENT}") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:(?:[{other} ]\d\d)*[{other} ]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_STRICT = re.compile(rf"[-+]?(?:\d+(?:[.,]\d+|\.)?|\.\d+){_EXPONENT}")


def is_blank(cell: str) -> bool:
    return cell.strip().lower() in _BLANKS or bool(SPREADSHEET_ERROR.fullmatch(cell.strip()))


def is_plain_number(cell: str) -> bool:
    return bool(_STRICT.fullmatch(cell.strip()))


def parse_number(cell: str, mark: str) -> float | None:
    """The value with `mark` as the decimal mark, or None if the cell is no number."""
    text = cell.translate(_SPELLINGS).strip()
    if _PLAIN[mark].fullmatch(text):
        return float(text.replace(",", "."))
    if _GROUPED[mark].fullmatch(text):
        return float(re.sub(rf"[^-\d{mark}]", "", text).replace(",", "."))
    return None


def is_number(cell: str) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def is_ambiguous(cell: str) -> bool:
    """Such as 1,234: a number with either decimal mark, but not the same one."""
    values = {parse_number(cell, mark) for mark in ".,"}
    return None not in values and len(values) == 2


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most cells prove, or else the only one that occurs. None if that leaves it open."""
    proofs, seen = {".": 0, ",": 0}, set()
    for cell in cells:
        marks = [mark for mark in ".," if parse_number(cell, mark) is not None]
        if len(marks) == 1:
            proofs[marks[0]] += 1
        elif marks:
            seen |= set(cell) & set(".,")
    if proofs["."] != proofs[","]:
        return max(proofs, key=proofs.__getitem__)
    return None if len(seen) > 1 else next(iter(seen), ".")


def parse_sexagesimal(cell: str) -> float | None:
    """Degrees from such as -0 30 12.5, 48°12'30.5"N or 11.5 W."""
    text = cell.upper().replace("\N{MINUS SIGN}", "-").replace(",", ".").strip()
    parts = [float(part) for part in re.findall(r"\d+\.?\d*", text)]
    if (
        re.search(r"[^-+\d. :°º'\"\u2032\u2033NSEW]", text)
        or not 1 <= len(parts) <= 3
        or max(parts[1:], default=0) > 60
    ):
        return None
    size = sum(part / 60**place for place, part in enumerate(parts))
    return -size if re.search("^-|[SW]", text) else size
