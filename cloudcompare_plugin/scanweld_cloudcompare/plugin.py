"""The menu, and the calls that scripts use."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module

import pycc

from scanweld_cloudcompare import console, showing

_FOLDER = os.path.dirname(os.path.abspath(__file__))

MENU = {
    "Align the selected pair": ("align", "align_pair"),
    "Align all selected scans": ("align", "align_scans"),
    "Adjust a mobile survey": ("adjust", "adjust"),
    "Show the last result": ("align", "show_last"),
    "Colour by difference": ("colour", "colour_by_difference"),
    "Show what a method sees": ("colour", "show_view"),
    "Open a PDAL pipeline": ("files", "open_pipeline"),
    "Save the alignment as a matrix": ("files", "save_matrix"),
    "Save the alignment as a PDAL pipeline": ("files", "save_pipeline"),
    "Apply the alignment to a file": ("files", "apply_to_file"),
    "Open tie windows": ("ties", "open_ties"),
    "Save as a tie": ("ties", "save_ties"),
    "Save picked points as control": ("picks", "save_control"),
    "Save picked points as ties": ("picks", "save_ties"),
}


class Scanweld(pycc.PythonPluginInterface):
    """CloudCompare 2.14 constructs this off the main thread, so it makes no widget."""

    def __init__(self) -> None:
        pycc.PythonPluginInterface.__init__(self)

    def getIcon(self) -> str:
        return os.path.join(_FOLDER, "icon.svg")

    def getActions(self) -> list[pycc.Action]:
        return [pycc.Action(name=title, target=partial(_run, title)) for title in MENU]


def open_pipeline(path: str | os.PathLike[str]) -> None:
    """Run a PDAL pipeline and show its points, without a dialog."""
    _run("Open a PDAL pipeline", path)


def open_ties(folder: str | os.PathLike[str]) -> None:
    """Show the tie windows that were exported to a folder, without a dialog."""
    _run("Open tie windows", folder)


def run_batch(arguments: Sequence[str] | None = None) -> None:
    """Work on the clouds that CloudCompare's command line has loaded. The default is the script's own arguments.

    A failure is raised, which makes CloudCompare exit with an error.
    """
    import_module("scanweld_cloudcompare.batch").run(sys.argv[1:] if arguments is None else arguments)


def _run(title: str, *arguments: object) -> None:
    from scanweld import Cancelled, ScanweldError

    module, function = MENU[title]
    showing.close()
    showing.menu.update({name: partial(_run, name) for name in MENU})
    try:
        getattr(import_module(f"scanweld_cloudcompare.actions.{module}"), function)(title, *arguments)
    except Cancelled as cancelled:
        console.say(str(cancelled))
    except ScanweldError as error:
        console.fail(title, console.reworded(str(error)))
    except MemoryError:
        console.fail(title, "There is not enough memory. Subsample the clouds, or close some.")
    except ModuleNotFoundError as error:
        console.fail(title, f"The Python package {error.name} is missing. {_how_to_install()}")


def _how_to_install() -> str:
    """Naming the host's numpy makes pip choose packages that work with it."""
    # sys.executable is CloudCompare itself.
    name = "python{}.{}".format(*sys.version_info)
    places = [os.path.join(sys.prefix, *parts) for parts in (["python.exe"], ["Scripts", "python.exe"], ["bin", name])]
    python = next(filter(os.path.isfile, places), name)
    target = f' --target "{os.path.join(_FOLDER, "libraries")}"' if os.path.isdir(os.path.join(_FOLDER, "core")) else ""
    numpy = f"numpy=={sys.modules['numpy'].__version__}" if "numpy" in sys.modules else "numpy"
    return (
        "Run this in a command prompt, then restart CloudCompare:\n"
        f'"{python}" -m pip install{target} {numpy} scipy laspy lazrs pyproj matplotlib'
    )
