"""scanweld solve"""

import argparse

from scanweld.cli.base.options import add_settings, read_settings
from scanweld.cli.base.progress import ConsoleProgress
from scanweld.settings.adjust import AdjustSettings
from scanweld.settings.inputs import InputSettings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("ties", nargs="+", metavar="TIES", help="Tie files. Of two ties of one name, the later counts.")
    parser.add_argument(
        "--trajectory", required=True, action="append", metavar="FILE", help="The scanner's path. May be repeated."
    )
    parser.add_argument("--out", required=True, metavar="JSON", help="Write the corrections, for `scanweld apply`.")
    parser.add_argument("--residuals", metavar="GEOJSON", help="Write the ties again, with their misfit after solving.")
    parser.add_argument("--corrected", metavar="CSV", help="Write the corrected trajectory.")
    parser.add_argument("--layer", metavar="GEOJSON", help="Write the route with the size of its correction.")
    judged = parser.add_argument_group("with the clouds, which bring a verdict")
    judged.add_argument("--clouds", nargs="+", metavar="CLOUD", help="The survey's uncorrected clouds.")
    judged.add_argument("--control", metavar="TABLE", help="Control points.")
    judged.add_argument("--report", metavar="DIR", help="Write the report to this folder.")
    judged.add_argument(
        "--tolerance", type=float, default=AdjustSettings.tolerance, metavar="M", help="Of the verdict."
    )
    add_settings(parser, InputSettings, "reading the files")


def run(arguments: argparse.Namespace) -> None:
    from scanweld.jobs.solve import solve_corrections

    with ConsoleProgress() as progress:
        result = solve_corrections(
            arguments.ties,
            arguments.trajectory,
            arguments.out,
            residuals=arguments.residuals,
            corrected=arguments.corrected,
            layer=arguments.layer,
            clouds=arguments.clouds,
            control=arguments.control,
            report=arguments.report,
            tolerance=arguments.tolerance,
            inputs=read_settings(arguments, InputSettings),
            progress=progress,
        )
    print(result.summary())
