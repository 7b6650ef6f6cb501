"""What all figures share. They are laid out in inches, since a layout engine would draw each one twice."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image, ImageOps

from scanweld.report.figures.style import INK, RULE, SOFT

WIDTH = 9.0
DPI = 170
FONT = 8.5


def new_figure(height: float) -> Figure:
    figure = Figure(figsize=(WIDTH, height), dpi=DPI, facecolor="white")
    figure.set_layout_engine("none")  # whatever the host's matplotlib settings say
    return figure


def add_panel(figure: Figure, left: float, top: float, width: float, height: float, title: str = "") -> Axes:
    """Axes whose top left corner lies `left` and `top` inches from the figure's."""
    total = figure.get_figheight()
    axes = figure.add_axes((left / WIDTH, 1 - (top + height) / total, width / WIDTH, height / total), facecolor="white")
    axes.spines[:].set_color(RULE)
    axes.tick_params(colors=SOFT, labelsize=FONT - 1, length=2.5, width=0.5, pad=2)
    axes.locator_params(nbins=5)
    if title:
        write(figure, left, top - 0.07, title, weight="bold", color=INK)
    return axes


def write(figure: Figure, left: float, top: float, text: str, **style: Any) -> None:
    style = {"size": FONT, "color": SOFT, "parse_math": False, **style}
    figure.text(left / WIDTH, 1 - top / figure.get_figheight(), text, **style)


def add_legend(figure: Figure, left: float, top: float, entries: Sequence[tuple[str, dict[str, Any]]]) -> None:
    """One row of labels, each with the style of its line or marker, that ends `left` inches from the left."""
    if entries:
        figure.legend(
            [Line2D([], [], **style) for _, style in entries],
            [label for label, _ in entries],
            loc="center right",
            bbox_to_anchor=(left / WIDTH, 1 - top / figure.get_figheight()),
            ncol=len(entries),
            frameon=False,
            fontsize=FONT - 0.5,
            labelcolor=SOFT,
            handlelength=1.4,
            handletextpad=0.4,
            columnspacing=1.1,
            borderaxespad=0,
        )


def dot(colour: str) -> dict[str, Any]:
    return {"color": colour, "marker": "o", "markersize": 4, "linestyle": ""}


def drawable(text: str) -> str:
    """The built-in font has the Latin, Greek and Cyrillic letters."""
    return "".join(letter if letter.isprintable() and ord(letter) < 0x500 else "?" for letter in text)


def as_label(name: str, number: int) -> str:
    """A user's name for a point or scan, or its row number where the built-in font cannot draw it."""
    if drawable(name) == name:
        return name if len(name) <= 16 else f"\N{HORIZONTAL ELLIPSIS}{name[-15:]}"
    return f"#{number}"


def to_png(*figures: Figure, margin: float = 0.0) -> bytes:
    """The figures, one below the other, with `margin` inches around them."""
    parts = []
    for figure in figures:
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        parts.append(Image.frombuffer("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba())))
    sheet, top = Image.new("RGB", (parts[0].width, sum(part.height for part in parts))), 0
    for part in parts:
        sheet.paste(part, (0, top))
        top += part.height
    file = io.BytesIO()
    ImageOps.expand(sheet, round(margin * DPI), "white").save(file, "PNG", compress_level=3)
    return file.getvalue()
