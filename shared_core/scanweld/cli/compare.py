"""scanweld compare"""

import argparse

from scanweld.cli.base.options import add_settings, read_settings
from scanweld.cli.base.progress import ConsoleProgress
from scanweld.errors import InputError
from scanweld.settings.compare import CompareSettings
from scanweld.settings.inputs import InputSettings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s CLOUD REFERENCE [options]\n       %(prog)s --passes CLOUD... [options]"
    parser.add_argument(
        "clouds",
        nargs="+",
        metavar="CLOUD",
        help="A cloud and its reference, each a file, a folder or a quoted wildcard. One alone implies --passes.",
    )
    parser.add_argument("--passes", action="store_true", help="Compare the passes of one survey, by their GPS times.")
    parser.add_argument("--picture", metavar="PNG", help="Draw a map and histograms of the distances.")
    parser.add_argument("--out", metavar="CLOUD", help="Write a copy with a 'distance' field. For many, a folder.")
    parser.add_argument("--layer", metavar="GEOJSON", help="Write the map's squares for a GIS.")
    add_settings(parser, CompareSettings, "advanced settings")
    add_settings(parser, InputSettings, "reading the files")


def run(arguments: argparse.Namespace) -> None:
    from scanweld.jobs.compare import compare_files

    clouds, reference = arguments.clouds, None
    if not arguments.passes and len(clouds) > 1:
        if len(clouds) > 2:
            raise InputError(
                f"{len(clouds)} clouds were given. Add --passes if they are one survey, "
                "or name a cloud and a reference, each of which may be a folder or a quoted wildcard."
            )
        clouds, reference = clouds
    with ConsoleProgress() as progress:
        comparison = compare_files(
            clouds,
            reference,
            out=arguments.out,
            picture=arguments.picture,
            layer=arguments.layer,
            settings=read_settings(arguments, CompareSettings),
            inputs=read_settings(arguments, InputSettings),
            progress=progress,
        )
    print(comparison.summary())
