"""scanweld network"""

import argparse

from scanweld.cli.base.options import add_settings, add_strict, exit_status, read_settings
from scanweld.cli.base.progress import ConsoleProgress
from scanweld.settings.align import NetworkSettings
from scanweld.settings.inputs import InputSettings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scans", nargs="+", metavar="SCAN", help="Clouds, or their folder. The first is held fixed.")
    parser.add_argument(
        "--out", required=True, metavar="DIR", help="The folder for the moved scans and their matrices."
    )
    parser.add_argument("--initial", metavar="DIR", help="A folder with a rough matrix <stem>.txt for each scan.")
    add_strict(parser)
    add_settings(parser, NetworkSettings, "matching")
    add_settings(parser, InputSettings, "reading the files")


def run(arguments: argparse.Namespace) -> int:
    from scanweld.jobs.network import align_network_files

    with ConsoleProgress() as progress:
        network = align_network_files(
            arguments.scans,
            arguments.out,
            initial=arguments.initial,
            settings=read_settings(arguments, NetworkSettings),
            inputs=read_settings(arguments, InputSettings),
            progress=progress,
        )
    print(network.summary())
    return exit_status(arguments, network.grade)
