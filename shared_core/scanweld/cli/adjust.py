"""scanweld adjust"""

import argparse

from scanweld.cli.base.options import add_scheduler, add_settings, add_strict, exit_status, read_settings
from scanweld.cli.base.progress import ConsoleProgress
from scanweld.settings.adjust import AdjustSettings, JointSettings
from scanweld.settings.inputs import InputSettings
from scanweld.settings.ties import TakaiSettings, XuSettings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s CLOUD... [--trajectory FILE] --out DIR [options]"
    parser.add_argument("clouds", nargs="+", metavar="CLOUD", help="Files, folders, wildcards or PDAL pipelines.")
    parser.add_argument("--out", required=True, metavar="DIR", help="The folder for the results.")
    repeatable = {
        "--trajectory": ("FILE", "The scanner's path, in any usual format."),
        "--reference": ("CLOUD", "A trusted cloud that does not move."),
        "--ties": ("FILE", "Relative motions that you measured."),
    }
    for flag, (metavar, text) in repeatable.items():
        parser.add_argument(flag, action="append", metavar=metavar, help=f"{text} Repeat it for several files.")
    parser.add_argument("--control", metavar="FILE", help="A table of surveyed points.")
    parser.add_argument(
        "--known-calibration", metavar="FILE", help="An earlier corrections.json, whose calibration is taken as it is."
    )
    add_strict(parser)
    add_scheduler(parser)
    add_settings(parser, JointSettings, "advanced settings")
    add_settings(parser, TakaiSettings, "settings of --method ccicp")
    add_settings(parser, XuSettings, "settings of --method ground-poles")
    add_settings(parser, InputSettings, "reading the files")


def run(arguments: argparse.Namespace) -> int:
    from scanweld.jobs.adjust import adjust_survey

    with ConsoleProgress() as progress:
        result = adjust_survey(
            arguments.clouds,
            arguments.out,
            trajectory=arguments.trajectory,
            control=arguments.control,
            reference=arguments.reference,
            ties=arguments.ties,
            known_calibration=arguments.known_calibration,
            scheduler=arguments.scheduler,
            settings=read_settings(arguments, AdjustSettings),
            inputs=read_settings(arguments, InputSettings),
            progress=progress,
        )
    print(result.summary())
    return exit_status(arguments, result.verdict.grade)
