"""Open the tie windows that QGIS exported, and save them as ties once they are aligned."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pycc

import scanweld
from scanweld import Alignment, InputError, TieWindows
from scanweld.host import (
    INDEX_NAME,
    SAVED_NAME,
    SIDES,
    Contents,
    Floats,
    PathLike,
    Progress,
    Tracker,
    format_matrix,
    read_attributes,
)
from scanweld_cloudcompare import console, entities, opening, rigid, tree
from scanweld_cloudcompare.asking import ask
from scanweld_cloudcompare.entities import Cloud
from scanweld_cloudcompare.forms import Form, PathField, Section
from scanweld_cloudcompare.options import HandTieSettings
from scanweld_cloudcompare.origin import Origin, TiePart, origin_of, record_origin
from scanweld_cloudcompare.task import Task

_COLOURS = {"source": (230, 159, 0), "target": (86, 180, 233)}


def open_ties(title: str, given: PathLike | None = None) -> None:
    files = [origin_of(cloud).file for cloud in tree.selected_clouds()]
    beside = [file.parent for file in files if file and (file.parent / INDEX_NAME).is_file()]
    needed = (
        "Name the folder of the exported windows, here or with scanweld_cloudcompare.open_ties(folder) in the REPL."
    )
    asked = PathField("folder", "Exported windows", "open-folder", beside[:1], "", needed, "" if beside else "last")
    ties = scanweld.open_tie_windows(given or ask(Form(title, paths=[asked])).path("folder"))
    with Task(title) as task:
        pairs = [_read_windows(tie, task) for tie in ties]
        for number, (tie, pair) in enumerate(zip(ties, pairs, strict=True)):
            group = pycc.ccHObject(f"Tie {tie.name}")
            group.setEnabled(number == 0)  # neighbouring ties' windows overlap
            tree.add(group)
            for cloud in pair:
                tree.add(cloud, group, zoom=number == 0)
    console.say(
        f"Opened the windows of {len(ties)} tie{'s' * (len(ties) != 1)}; tick one at a time. Move its source onto its "
        'target, by hand or with "Align the selected pair", then choose "Save as a tie".'
    )


def _read_windows(tie: TieWindows, task: Task) -> list[Cloud]:
    def read(progress: Progress) -> list[Contents]:
        tracker = Tracker(progress, "Reading the windows")
        return [read_attributes(path, tracker=tracker) for path in (tie.source, tie.target)]

    both, clouds = task.run(read), []
    local = opening.choose_shift(both[1].points)
    for side, path, contents in zip(SIDES, (tie.source, tie.target), both, strict=True):
        cloud = opening.to_entity(contents, f"{tie.name} {side}", local, task.pause)
        if cloud.colors() is None:
            entities.paint(cloud, np.array(_COLOURS[side], np.uint8))
            cloud.showSF(False)
        part = TiePart(str(tie.folder.absolute()), tie.name, side)
        record_origin(cloud, Origin(path, np.eye(4), contents.frame, tie=part))
        clouds.append(cloud)
    return clouds


@dataclass(frozen=True, eq=False)
class _Measured:
    """`alignment` is the last that Scanweld made of either window."""

    windows: TieWindows
    matrix: Floats
    by_hand: bool
    alignment: Alignment | None


def save_ties(title: str) -> None:
    selected = tree.selected_clouds()
    parts = [part for cloud in selected if (part := origin_of(cloud).tie)]
    if not parts:
        raise InputError('Select a tie that "Open tie windows" has opened, or one of its windows.')
    found = {part.name: _measure(part, selected) for part in {part[:2]: part for part in parts}.values()}
    ties = [tie for tie in found.values() if tie]
    if not ties:
        raise InputError(
            f"No window of {', '.join(found)} has been moved against the other. Move the source onto the target first."
        )
    asked = PathField(
        "out", "Tie file", "save", [ties[0].windows.folder / SAVED_NAME], "Ties (*.geojson)", "Name the tie file."
    )
    sections = [Section(HandTieSettings, remembered=False)] * any(tie.by_hand for tie in ties)
    note = f"Adds {', '.join(tie.windows.name for tie in ties)} to the file, which keeps its other ties."
    answers = ask(Form(title, sections, [asked], note=note))
    for tie in ties:
        _save(tie, answers.path("out"), answers.get(HandTieSettings))
    console.warn(f"{name} was not saved, since its windows have not been moved." for name in found if not found[name])


def _measure(part: TiePart, selected: Sequence[Cloud]) -> _Measured | None:
    source, target = (origin_of(_window(part._replace(side=side), selected)) for side in SIDES)
    if not (source.alignment or target.alignment) and np.allclose(source.matrix, target.matrix, rtol=0, atol=1e-6):
        return None
    windows = next((tie for tie in scanweld.open_tie_windows(part.folder) if tie.name == part.name), None)
    if windows is None:
        raise InputError(f"{part.folder} no longer has the tie {part.name}. Export it and open it again.")
    by_hand = source.by_hand or target.by_hand
    alignment = rigid.alignments.get(source.alignment or target.alignment or "")
    if alignment is None and not by_hand:
        raise InputError(f'How well {part.name} was aligned is not known. Use "Align the selected pair" on it again.')
    return _Measured(windows, np.linalg.inv(target.matrix) @ source.matrix, by_hand, alignment)


def _window(part: TiePart, selected: Sequence[Cloud]) -> Cloud:
    """Of a window and its aligned copies, the one that the user means: the selected one, or else the ticked one."""
    for candidates in (selected, [cloud for cloud in tree.all_clouds() if cloud.isEnabled()], tree.all_clouds()):
        clouds = [cloud for cloud in candidates if origin_of(cloud).tie == part]
        if len(clouds) > 1:
            raise InputError(f"The {part.side} of {part.name} is open {len(clouds)} times. Select the one to save.")
        if clouds:
            return clouds[0]
    raise InputError(f"The {part.side} of {part.name} has been deleted. Open the tie windows again.")


def _save(tie: _Measured, out: Path, settings: HandTieSettings) -> None:
    if tie.by_hand:
        saved = scanweld.save_tie(
            tie.windows, tie.matrix, out=out, sigma=settings.sigma, along_only=settings.along_only
        )
    else:
        saved = scanweld.save_tie(tie.windows, tie.matrix, out=out, alignment=tie.alignment)
    console.say(f"Saved the tie {tie.windows.name}, with this matrix:\n{format_matrix(tie.matrix)}{saved.summary()}")
    if tie.by_hand and tie.alignment and tie.alignment.weak_directions:
        weak = " and the ".join(tie.alignment.weak_directions)
        console.say(f"The tie takes the {weak} from your move by hand, as good to {settings.sigma:g} m.")
