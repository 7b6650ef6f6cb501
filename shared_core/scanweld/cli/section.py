"""scanweld section"""

import argparse
import re

from scanweld.cli.base.options import add_settings, read_settings
from scanweld.cli.base.progress import ConsoleProgress
from scanweld.settings.inputs import InputSettings
from scanweld.settings.view import SectionSettings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s CLOUD... --from X,Y --to X,Y [--corrections FILE] --out FILE.png|CLOUD [options]"
    parser._negative_number_matcher = re.compile(r"-[\d.]")  # or -12,5 would be taken for an option
    parser.add_argument("clouds", nargs="+", metavar="CLOUD", help="Files, folders or quoted wildcards.")
    for flag, name, side in (("--from", "start", "left"), ("--to", "end", "right")):
        text = f"The {side} end of the section, in the clouds' coordinates."
        parser.add_argument(flag, dest=name, required=True, type=_place, metavar="X,Y", help=text)
    parser.add_argument(
        "--corrections", metavar="FILE", help="Show the uncorrected clouds before and after this corrections.json."
    )
    parser.add_argument("--out", required=True, metavar="FILE", help="A picture in .png, or a cloud such as cut.laz.")
    add_settings(parser, SectionSettings, "the slice")
    add_settings(parser, InputSettings, "reading the files")


def _place(text: str) -> tuple[float, float]:
    try:
        x, y = map(float, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a place. Give x,y such as 412300.5,5652700") from None
    return x, y


def run(arguments: argparse.Namespace) -> None:
    from scanweld.jobs.viewing.section import cut_section

    with ConsoleProgress() as progress:
        result = cut_section(
            arguments.clouds,
            arguments.start,
            arguments.end,
            arguments.out,
            corrections=arguments.corrections,
            settings=read_settings(arguments, SectionSettings),
            inputs=read_settings(arguments, InputSettings),
            progress=progress,
        )
    print(result.summary())
