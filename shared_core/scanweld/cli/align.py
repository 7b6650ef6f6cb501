"""scanweld align"""

import argparse

from scanweld.cli.base.options import add_settings, add_strict, exit_status, read_settings
from scanweld.cli.base.progress import ConsoleProgress
from scanweld.settings.align import AlignSettings
from scanweld.settings.inputs import InputSettings

_FILES = {
    "matrix": ("FILE", "Write the 4x4 matrix that takes the source's file coordinates to the target's."),
    "pipeline": ("FILE", "Write a PDAL pipeline that moves the source."),
    "out": ("CLOUD", "Write the moved source, with all its points and attributes."),
    "report": ("FILE", "Write an HTML report."),
    "masked": ("CLOUD", "Write the unmoved source with a field that shows the deletion mask."),
    "edge_maps": ("DIR", "Write both clouds' edge maps as GeoTIFFs."),
    "initial": ("FILE", "A matrix that takes the source roughly to the target."),
    "check_points": (
        "FILE",
        "A table name,x,y,z,cloud_x,cloud_y,cloud_z: each point in the target, then in the source.",
    ),
    "source_trajectory": ("FILE", "deletion-mask: the path of the source's scanner. By default it is estimated."),
    "target_trajectory": ("FILE", "deletion-mask: the path of the target's scanner."),
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="SOURCE", help="The cloud to move.")
    parser.add_argument("target", metavar="TARGET", help="The cloud that stays in place.")
    for name, (metavar, text) in _FILES.items():
        parser.add_argument("--" + name.replace("_", "-"), metavar=metavar, help=text)
    add_strict(parser)
    add_settings(parser, AlignSettings, "matching")
    add_settings(parser, InputSettings, "reading the files")


def run(arguments: argparse.Namespace) -> int:
    from scanweld.jobs.align import align_files

    with ConsoleProgress() as progress:
        result = align_files(
            arguments.source,
            arguments.target,
            **{name: getattr(arguments, name) for name in _FILES},
            graded=arguments.strict,
            settings=read_settings(arguments, AlignSettings),
            inputs=read_settings(arguments, InputSettings),
            progress=progress,
        )
    print(result.summary())
    return exit_status(arguments, result.grade)
