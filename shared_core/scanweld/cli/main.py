"""The `scanweld` command. Each command's module has `configure(parser)` and `run(arguments)`."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from scanweld.cli.base.process import prepare_process, silence
from scanweld.errors import ScanweldError
from scanweld.version import __version__

COMMANDS = {
    "demo": "simulate a drifting street, adjust it, and draw the result",
    "info": "say what files hold, and whether they fit together",
    "adjust": "remove drift from a mobile-mapping survey",
    "apply": "apply stored corrections to clouds of the same drive",
    "align": "align one rigid cloud to another",
    "network": "align many rigid scans together",
    "compare": "measure the distance between clouds or passes, and change nothing",
    "section": "cut a cross-section anywhere, as a picture or a small cloud",
    "map": "write GeoTIFFs of the intensity, and of the height between passes",
    "dmp": "find the difference modification points of a trajectory",
    "ties": "measure the relative motion between passes at the DMPs",
    "solve": "turn ties into corrections",
}
_NO_MEMORY = "There is not enough memory. Close other programs, or give fewer or thinner clouds. No result was left."


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="scanweld", description="Remove trajectory drift from mobile-mapping lidar, and align rigid scans."
    )
    parser.add_argument("--version", action="version", version=f"scanweld {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if words[:1] == [name]:
            import_module(f"scanweld.cli.{name}").configure(command)
    arguments = parser.parse_args(words or ["--help"])
    prepare_process()
    try:
        status = import_module(f"scanweld.cli.{arguments.command}").run(arguments) or 0
        print(end="", flush=True)  # a closed pipe must show here, not as Python exits
        return status
    except ScanweldError as error:
        print(f"scanweld: {error}", file=sys.stderr)
        return 1
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "start new thread" not in str(error):
            raise
        print(f"scanweld: {_NO_MEMORY}", file=sys.stderr)
        return 1
    except BrokenPipeError:  # as after `| head`; the work is done, and nobody reads on
        silence(sys.stdout)
        return 141
    except OSError as error:
        silence(sys.stdout)
        concerning = f" ({error.filename})" if error.filename else ""
        print(f"scanweld: {error.strerror or error}{concerning}. Check the disk, and run it again.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("scanweld: Interrupted. No partial result was left.", file=sys.stderr)
        return 130
