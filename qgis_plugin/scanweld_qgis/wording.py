"""The core speaks of flags and commands. Here they are labels and algorithms."""

from __future__ import annotations

from typing import Any

from scanweld.host import in_words_of_dialog

from .packages import LAZ_REMEDY

_COMMANDS = {
    "adjust": "Adjust survey",
    "apply": "5. Apply corrections",
    "align": "Align two clouds",
    "network": "Adjust scan network",
    "compare": "Compare clouds",
    "dmp": "2. Extract DMPs",
    "ties": "3. Measure ties",
    "solve": "4. Solve corrections",
}


def reworded(message: str, algorithm: Any = None) -> str:
    definitions = algorithm.parameterDefinitions() if algorithm else []
    fields = {definition.name().lower(): definition.description() for definition in definitions}
    fields |= {"out": fields["output"]} if "output" in fields else {}
    return in_words_of_dialog(message.replace("Run `pip install lazrs`.", LAZ_REMEDY), fields, _COMMANDS)
