"""scanweld demo"""

import argparse

from scanweld.cli.base.progress import ConsoleProgress


def configure(parser: argparse.ArgumentParser) -> None:
    text = "Where to put the survey, the result and the picture. Default: scanweld-demo."
    parser.add_argument("folder", nargs="?", default="scanweld-demo", metavar="DIR", help=text)


def run(arguments: argparse.Namespace) -> None:
    from scanweld.jobs.demo import run_demo

    with ConsoleProgress() as progress:
        demo = run_demo(arguments.folder, progress)
    print(demo.text)
