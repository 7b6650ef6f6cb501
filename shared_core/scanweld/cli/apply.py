"""scanweld apply"""

import argparse

from scanweld.cli.base.options import add_scheduler, add_settings, read_settings
from scanweld.cli.base.progress import ConsoleProgress
from scanweld.settings.inputs import InputSettings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s CORRECTIONS CLOUD... --out DIR [options]"
    parser.add_argument("corrections", metavar="CORRECTIONS", help="The corrections.json of an adjustment.")
    parser.add_argument("clouds", nargs="+", metavar="CLOUD", help="Uncorrected clouds of the same drive.")
    parser.add_argument("--out", required=True, metavar="DIR", help="The folder for the corrected clouds.")
    add_scheduler(parser)
    add_settings(parser, InputSettings, "reading the files")


def run(arguments: argparse.Namespace) -> None:
    from scanweld.jobs.apply import apply_corrections

    with ConsoleProgress() as progress:
        result = apply_corrections(
            arguments.corrections,
            arguments.clouds,
            arguments.out,
            scheduler=arguments.scheduler,
            inputs=read_settings(arguments, InputSettings),
            progress=progress,
        )
    print(result.summary())
