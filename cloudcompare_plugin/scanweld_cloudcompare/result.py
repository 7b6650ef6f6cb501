"""The last result: its verdict and figures, and how its clouds are drawn."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pycc

from scanweld import Verdict
from scanweld.host import Ints
from scanweld_cloudcompare import entities, scales, tree
from scanweld_cloudcompare.entities import Cloud

COLOUR_FIELD = "Pass or scan"


@dataclass(eq=False)
class Result:
    """Clouds are known by their ids, since the user may delete them.

    Attributes:
        table: A head, and rows of residuals.
        weak: What the scene does not fix.
        copies: The id of each copy, by its original's.
        numbers: For each cloud that takes part, its number from 1, or that of each of its points.
        names: What the numbers stand for.
        is_rigid: Whether there are matrices to save. The report of such a result is temporary.
    """

    title: str
    verdict: Verdict
    report: Path
    table: Sequence[Sequence[str]]
    weak: Sequence[str]
    copies: Mapping[int, int]
    numbers: Mapping[int, Ints | int]
    names: Sequence[str]
    is_rigid: bool
    _drawn_before: dict[int, tuple[str | None, bool, bool]] = field(default_factory=dict)

    def show_state(self, is_after: bool) -> None:
        clouds = _by_id()
        for original, copy in self.copies.items():
            for key, is_shown in ((original, not is_after), (copy, is_after)):
                if key in clouds:
                    clouds[key].setEnabled(is_shown)
        _redraw()

    def colour(self, is_on: bool) -> None:
        """By a scalar field, which is taken away again: CloudCompare cannot take back a colour."""
        clouds = _by_id()
        for key in clouds.keys() & self._drawn_before.keys():
            _restore(clouds[key], *self._drawn_before[key])
        self._drawn_before = {}
        for key in clouds.keys() & self.numbers.keys() if is_on else ():
            cloud, numbers = clouds[key], self.numbers[key]
            if np.size(numbers) in (1, cloud.size()):
                shown = cloud.getCurrentDisplayedScalarFieldIndex()
                name = cloud.getScalarFieldName(shown) if shown >= 0 else None
                self._drawn_before[key] = name, cloud.sfShown(), cloud.colorsShown()
                index = entities.add_field(
                    cloud, COLOUR_FIELD, np.resize((numbers - 1) % scales.MOST_NUMBERS + 1, cloud.size())
                )
                cloud.getScalarField(index).setColorScale(scales.of_numbers())
                entities.show_field(cloud, COLOUR_FIELD, has_legend=False)
        _redraw()


def _restore(cloud: Cloud, name: str | None, shows_field: bool, shows_colours: bool) -> None:
    if (index := cloud.getScalarFieldIndexByName(COLOUR_FIELD)) >= 0:
        cloud.deleteScalarField(index)
    cloud.setCurrentDisplayedScalarField(-1 if name is None else cloud.getScalarFieldIndexByName(name))
    cloud.showSF(shows_field)
    cloud.showColors(shows_colours)


def _by_id() -> dict[int, Cloud]:
    return {cloud.getUniqueID(): cloud for cloud in tree.all_clouds()}


def _redraw() -> None:
    pycc.GetInstance().updateUI()
    pycc.GetInstance().redrawAll()
