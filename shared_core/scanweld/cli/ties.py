"""scanweld ties"""

import argparse

from scanweld.cli.base.options import add_settings, read_settings
from scanweld.cli.base.progress import ConsoleProgress
from scanweld.settings.inputs import InputSettings
from scanweld.settings.ties import TieSettings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("clouds", nargs="+", metavar="CLOUD", help="The survey: files, folders or wildcards.")
    parser.add_argument(
        "--trajectory", required=True, action="append", metavar="FILE", help="The scanner's path. May be repeated."
    )
    parser.add_argument("--out", required=True, metavar="GEOJSON", help="Write the ties.")
    parser.add_argument("--dmps", metavar="GEOJSON", help="Use these DMPs from `scanweld dmp`, which you may edit.")
    add_settings(parser, TieSettings, "advanced settings")
    add_settings(parser, InputSettings, "reading the files")


def run(arguments: argparse.Namespace) -> None:
    from scanweld.jobs.ties import measure_ties

    with ConsoleProgress() as progress:
        result = measure_ties(
            arguments.clouds,
            arguments.trajectory,
            arguments.out,
            dmps=arguments.dmps,
            settings=read_settings(arguments, TieSettings),
            inputs=read_settings(arguments, InputSettings),
            progress=progress,
        )
    print(result.summary())
