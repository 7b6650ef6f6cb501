"""scanweld info"""

import argparse

from scanweld.cli.base.options import add_settings, read_settings
from scanweld.settings.inputs import InputSettings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="Clouds, trajectories, control tables or matrices; or their folder."
    )
    add_settings(parser, InputSettings, "reading the files")


def run(arguments: argparse.Namespace) -> int:
    from scanweld.jobs.info import describe_files

    info = describe_files(arguments.files, inputs=read_settings(arguments, InputSettings))
    print(info.summary())
    return 0 if info.usable else 1
