"""The parts of a report page. Every string is escaped unless it is `Html`, so users' names stay text."""

from __future__ import annotations

import base64
import html
import re
from collections.abc import Iterable, Mapping, Sequence
from importlib.resources import files
from pathlib import Path

from scanweld.verdict.grade import Verdict
from scanweld.version import __version__

MOST_ROWS = 60
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SIGNS = {"good": "\N{CHECK MARK}", "check": "!"}


class Html(str):
    """Markup that is safe as it is."""


def join(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else html.escape(part) for part in parts))


def tag(name: str, *children: str, style: str = "") -> Html:
    """An element. `style` is its class."""
    opening = f'{name} class="{html.escape(style)}"' if style else name
    return Html(f"<{opening}>{join(children)}</{name}>" + "\n" * (name in ("section", "tr", "p", "li", "figure")))


def section(title: str, *parts: str) -> Html:
    """Nothing, if all its parts are empty."""
    return tag("section", tag("h2", title), *parts) if any(parts) else Html()


def note(text: str) -> Html:
    return tag("p", text, style="note") if text else Html()


def bullets(items: Iterable[str]) -> Html:
    rows = [tag("li", item) for item in items]
    return tag("ul", *rows) if rows else Html()


def picture(png: bytes, description: str, caption: str = "") -> Html:
    image = Html(f'<img alt="{html.escape(description)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">')
    return tag("figure", image, tag("figcaption", caption) if caption else "")


def marked(text: str, exceeds: bool) -> str:
    """A figure, which stands out if it `exceeds` the tolerance, also in black and white."""
    return tag("strong", text, style="over") if exceeds else text


def table(heads: Sequence[str], rows: Sequence[Sequence[str]], *, text_columns: Sequence[int] = (0,)) -> Html:
    """Columns hold numbers, but for `text_columns`. A long table is cut, so put what matters first."""
    if not rows:
        return Html()

    def line(cell: str, values: Sequence[str]) -> Html:
        return tag("tr", *(tag(cell, value, style="text" * (i in text_columns)) for i, value in enumerate(values)))

    body = tag("tbody", *(line("td", row) for row in rows[:MOST_ROWS]))
    rest = f"{len(rows) - MOST_ROWS:,} more rows are in report.json." if len(rows) > MOST_ROWS else ""
    return join([tag("div", tag("table", tag("thead", line("th", heads)), body), style="scroll"), note(rest)])


def facts(pairs: Mapping[str, str]) -> Html:
    return tag("dl", *(tag("div", tag("dt", name), tag("dd", value)) for name, value in pairs.items()))


def key_figures(*figures: tuple[str, str, str]) -> Html:
    """Each is a label, a value and a remark."""
    boxes = (tag("div", tag("span", label), tag("b", value), tag("span", remark)) for label, value, remark in figures)
    return tag("div", *boxes, style="key")


def write_page(path: Path, title: str, subject: str, verdict: Verdict, parts: Iterable[str]) -> None:
    """One file that needs no network and runs no script, with the verdict first."""
    banner = tag(
        "div",
        tag("h2", tag("i", _SIGNS[verdict.grade]), verdict.title),
        tag("p", re.sub(r"(?<=\d) (?=mm?\b)", "\N{NO-BREAK SPACE}", verdict.headline)),
        bullets(verdict.reasons),
        tag("p", verdict.advice) if verdict.advice else "",
        note(verdict.scope),
        style=f"verdict {verdict.grade}",
    )
    head = tag(
        "head",
        Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'),
        Html(f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'),
        tag("title", f"{title}: {subject}"),
        tag("style", Html(files("scanweld.report").joinpath("report.css").read_text(encoding="utf-8"))),
    )
    header = tag("header", tag("h1", title), tag("p", subject))
    body = tag("body", header, tag("main", banner, *parts), tag("footer", f"Made with Scanweld {__version__}"))
    # A file name that is not valid Unicode must not cost the user the report.
    path.write_bytes(f'<!DOCTYPE html>\n<html lang="en">{head}\n{body}</html>\n'.encode(errors="replace"))
