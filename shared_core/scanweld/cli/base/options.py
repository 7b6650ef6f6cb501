"""Command-line flags derived from the declared settings."""

import argparse
from typing import Any, TypeVar

from scanweld.settings.declaration import Settings, describe

DOUBTFUL = 3  # the exit status of --strict
AnySettings = TypeVar("AnySettings", bound=Settings)


def add_settings(parser: argparse.ArgumentParser, settings_class: type[Settings], title: str) -> None:
    """Add one flag per setting. The advanced ones go under `title`."""
    advanced = parser.add_argument_group(title)
    for declared in describe(settings_class):
        text = declared.help
        options: dict[str, Any] = {"default": declared.default}
        if declared.kind is bool:
            options["action"] = argparse.BooleanOptionalAction if declared.default else "store_true"
            text += " On by default." if declared.default else ""
        else:
            options["type"] = declared.kind
            if declared.choices:
                options["choices"] = declared.choices
            else:
                options["metavar"] = declared.unit.upper() or ("TEXT" if declared.kind is str else "NUMBER")
            if declared.default not in (None, ""):
                text += f" Default: {declared.default:{'g' if declared.kind is float else ''}}."
        group = advanced if declared.advanced else parser
        group.add_argument(declared.flag, help=text.replace("%", "%%"), **options)


def read_settings(arguments: argparse.Namespace, settings_class: type[AnySettings]) -> AnySettings:
    return settings_class(**{declared.name: getattr(arguments, declared.name) for declared in describe(settings_class)})


def add_strict(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--strict", action="store_true", help=f"Exit with {DOUBTFUL} unless the verdict is good.")


def exit_status(arguments: argparse.Namespace, grade: str | None) -> int:
    return DOUBTFUL if arguments.strict and grade != "good" else 0


def add_scheduler(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster that shares these folders.")
