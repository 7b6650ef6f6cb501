"""scanweld map"""

import argparse

from scanweld.cli.base.options import add_settings, read_settings
from scanweld.cli.base.progress import ConsoleProgress
from scanweld.settings.inputs import InputSettings
from scanweld.settings.view import MapSettings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s CLOUD... [--corrections FILE] --out DIR [options]"
    parser.add_argument("clouds", nargs="+", metavar="CLOUD", help="Files, folders or quoted wildcards.")
    parser.add_argument(
        "--corrections", metavar="FILE", help="Map the uncorrected clouds as this corrections.json moves them."
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="For intensity.tif and height-difference.tif.")
    add_settings(parser, MapSettings, "the differences")
    add_settings(parser, InputSettings, "reading the files")


def run(arguments: argparse.Namespace) -> None:
    from scanweld.jobs.viewing.maps import make_maps

    with ConsoleProgress() as progress:
        result = make_maps(
            arguments.clouds,
            arguments.out,
            corrections=arguments.corrections,
            settings=read_settings(arguments, MapSettings),
            inputs=read_settings(arguments, InputSettings),
            progress=progress,
        )
    print(result.summary())
