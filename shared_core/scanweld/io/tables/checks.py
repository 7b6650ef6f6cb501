"""Which rows of a control table are check points. In doubt a point is one, since it must never enter the fit."""

from __future__ import annotations

import re
from bisect import bisect

from scanweld.io.tables.columns import role_of, simplify, words_of
from scanweld.io.tables.table import Table
from scanweld.words import listed

_CHECK = re.compile(
    r"(?:check|chk|ck|validation|verification)(?:p|pt|pnt|point|shot)?s?|q[ac]|[nv]va|independent|icp"
    r"|kontroll(?:e|punkte?)?|pr(?:u|ue)fpunkte?|controlepunt(?:en)?|comprobacion|verificacion"
)
_CONTROL = re.compile(r"(?:ground)?(?:control|ctrl|ctl)(?:pt|pnt|point)?s?|gcps?|fixed|passpunkte?|appui|apoyo")
_YES = {"1", "yes", "y", "true", "t", "x", "ja", "oui", "si", "wahr", "vrai", "on"}
_NO = {"0", "no", "n", "false", "f", "nein", "non", "falsch", "faux", "off"}
_ASKS_FOR_USE = re.compile(r"(?:is|use|usedas|useas)?(?:used?|enabled?|active|include[d]?|control|inadjustment)")
LONGEST_HEADING = 4  # words; a longer line is a remark
_ONLY_ROLES = ("role", "pointrole", "purpose", "usage")


def check_points(table: Table, names: list[str]) -> tuple[list[bool], set[int], list[str]]:
    """Whether each row is a check point, the columns that said so, and warnings."""
    found = {
        column: roles
        for column in range(len(table.names))
        if role_of(table.names[column]) in ("kind", None) and (roles := _roles_in(table, column))
    }
    said = [*found.values(), _roles_by_heading(table)]
    checks = [True in roles for roles in zip(*said, strict=True)]
    by_name = [
        row
        for row, (name, roles) in enumerate(zip(names, zip(*said, strict=True), strict=True))
        if set(roles) == {None} and _role(name) is True
    ]
    for row in by_name:
        checks[row] = True
    warning = (
        f"{table.path.name}: {listed([names[row] for row in by_name])} are kept out of the fit as check points, going "
        "by their names. A column role, with control or check, overrides that."
    )
    return checks, set(found), [warning] * bool(by_name)


def _role(text: str) -> bool | None:
    """True for check and False for control."""
    words = [*words_of(text), simplify(text)]
    if any(map(_CHECK.fullmatch, words)):
        return True
    return False if any(map(_CONTROL.fullmatch, words)) else None


def names_checks(title: str) -> bool:
    """Whether a heading or a sheet's name is that of check points alone."""
    words = words_of(title)
    return len(words) <= LONGEST_HEADING and _role(title) is True and not any(map(_CONTROL.fullmatch, words))


def _roles_in(table: Table, column: int) -> list[bool | None]:
    """Empty if the column is about something else."""
    title, texts = simplify(table.names[column]), table.texts(column)
    words, roles = [simplify(text) for text in texts], [_role(text) for text in texts]
    asks_check, asks_use = _role(table.names[column]) is True, bool(_ASKS_FOR_USE.fullmatch(title))
    is_kind = role_of(table.names[column]) == "kind"
    if asks_check and not is_kind and not set(words) <= {"", *_YES, *_NO}:  # such as the date of a check
        asks_check = False
    answers = dict.fromkeys(_YES, asks_check) | dict.fromkeys(_NO, asks_use) if asks_check or asks_use else {}
    if asks_use and "x" in words:  # those in use are ticked
        answers[""] = True
    if is_kind or False in roles:
        answers["cp"] = False in roles or True not in roles  # it stands for whichever the other word does not
    roles = [answers.get(word, role) for word, role in zip(words, roles, strict=True)]
    # "Fixed" is also the state of a receiver, beside "float".
    is_listing = any(role is False and "fixed" not in word for word, role in zip(words, roles, strict=True))
    if asks_check or asks_use or title in _ONLY_ROLES or (is_kind and is_listing):
        for row, (word, role) in enumerate(zip(words, roles, strict=True)):
            if word and role is None:
                raise table.error(
                    row, f"{texts[row][:40]!r} in {table.title(column)} is not understood. Write check or control."
                )
    return roles if set(roles) != {None} else []


def _roles_by_heading(table: Table) -> list[bool | None]:
    """A list may have a line "Check points" above some of its rows. A title that names both kinds says nothing."""
    headings = [
        (number, names_checks(text) or None)
        for number, text in table.headings
        if len(words_of(text)) <= LONGEST_HEADING and _role(text) is not None
    ]
    if len(headings) == 1 and headings[0][0] < table.line_numbers[0]:  # only the file's title
        headings = []
    numbers, roles = [number for number, _ in headings], [None, *(role for _, role in headings)]
    return [roles[bisect(numbers, line)] for line in table.line_numbers]
