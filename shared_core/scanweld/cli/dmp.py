"""scanweld dmp"""

import argparse

from scanweld.cli.base.options import add_settings, read_settings
from scanweld.cli.base.progress import ConsoleProgress
from scanweld.settings.dmp import DmpSettings
from scanweld.settings.inputs import InputSettings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("trajectory", nargs="+", metavar="TRAJECTORY", help="The trajectory files of a survey.")
    parser.add_argument("--out", required=True, metavar="GEOJSON", help="Write the DMPs and their pairs.")
    parser.add_argument("--pairs", metavar="GEOJSON", help="Write the pairs' lines here instead.")
    add_settings(parser, DmpSettings, "advanced settings")
    add_settings(parser, InputSettings, "reading the files")


def run(arguments: argparse.Namespace) -> None:
    from scanweld.jobs.dmp import extract_dmps

    with ConsoleProgress() as progress:
        result = extract_dmps(
            arguments.trajectory,
            arguments.out,
            pairs=arguments.pairs,
            settings=read_settings(arguments, DmpSettings),
            inputs=read_settings(arguments, InputSettings),
            progress=progress,
        )
    print(result.summary())
