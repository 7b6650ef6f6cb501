"""Messages for a dialog. The core names a setting by its flag, and a dialog's user knows only its label."""

import re
from collections.abc import Mapping
from functools import cache

from scanweld.settings.adjust import AdjustSettings
from scanweld.settings.align import AlignSettings, NetworkSettings
from scanweld.settings.compare import CompareSettings
from scanweld.settings.declaration import describe
from scanweld.settings.inputs import InputSettings
from scanweld.settings.view import MapSettings, SectionSettings

_CLASSES = (
    InputSettings,
    AdjustSettings,
    AlignSettings,
    NetworkSettings,
    CompareSettings,
    SectionSettings,
    MapSettings,
)
# Not within a file's name, such as "a --b.las" or "x--y".
_FLAG = re.compile(r"(?<![^\s(`])--([a-z][a-z-]*)(?![\w-]|[./\\]\w)")
_COMMAND = re.compile(r"`(?:scanweld )?([a-z]+)`")


def in_words_of_dialog(message: str, fields: Mapping[str, str], commands: Mapping[str, str]) -> str:
    """`fields` are the dialog's labels by the settings' names, and `commands` the host's titles for the commands."""

    def label(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_")
        labels = {**_labels(), **fields}
        if name not in labels and name.startswith("no_") and name[3:] in labels:
            return f'no tick at "{labels[name[3:]]}"'
        return f'"{labels.get(name) or flag[1].replace("-", " ").capitalize()}"'

    message = _FLAG.sub(label, re.sub(r" \(--[a-z-]+\)", "", message))
    return _COMMAND.sub(lambda found: f'"{commands[found[1]]}"' if found[1] in commands else found[0], message)


@cache
def _labels() -> dict[str, str]:
    return {declared.name: declared.label for kind in reversed(_CLASSES) for declared in describe(kind)}
