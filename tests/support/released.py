"""What this version offers, in the form in which tests/releases records it: each owner with its promises."""

import argparse
import dataclasses
import inspect
import json
from importlib import import_module
from pathlib import Path

import numpy as np

import scanweld
from scanweld.cli.main import COMMANDS
from scanweld.simulate.files import write_survey
from scanweld.simulate.spec import Drift, SurveySpec
from support.rigid_scenes import ORIGIN, misplace, room

RELEASES = sorted(path.parent for path in (Path(__file__).parents[1] / "releases").glob("*/python.json"))


def withdrawn(record, offered):
    """The promises in the file `record` that are no longer kept."""
    promised = json.loads(record.read_text(encoding="utf-8"))
    gone = [owner for owner in promised if owner not in offered]
    return gone + [
        f"{owner}: {promise}"
        for owner in promised
        if owner in offered
        for promise in promised[owner]
        if promise not in offered[owner]
    ]


def python_interface():
    offered = {}
    for name in scanweld.__all__:
        thing = getattr(scanweld, name)
        if not inspect.isclass(thing):
            offered[name] = _parameters(thing)
            continue
        # What a class inherits from Python itself differs between versions of Python.
        own = [base for base in thing.__mro__ if base.__module__.startswith("scanweld")]
        fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        members = sorted(each for each in set(fields).union(*map(vars, own)) if not each.startswith("_"))
        offered[name] = members + [f"is a {base.__name__}" for base in own[1:] if base.__name__ in scanweld.__all__]
        for member in members:
            if inspect.isfunction(method := getattr(thing, member, None)) or inspect.ismethod(method):
                offered[f"{name}.{member}"] = _parameters(method)
    return offered


def _parameters(function):
    """`name` may be given by name, `name@2` by position, and `name?` may be left out."""
    promises = []
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind != parameter.POSITIONAL_ONLY:
            promises.append(parameter.name)
        if parameter.kind != parameter.KEYWORD_ONLY:
            promises.append(f"{parameter.name}@{place}")
        if parameter.default is not parameter.empty:
            promises.append(f"{parameter.name}?")
    return promises


def command_interface():
    offered = {}
    for command in COMMANDS:
        parser = argparse.ArgumentParser()
        import_module(f"scanweld.cli.{command}").configure(parser)
        offered[command] = [flag for action in parser._actions for flag in action.option_strings] + [
            f"{flag} {choice}"
            for action in parser._actions
            for flag in action.option_strings
            for choice in action.choices or ()
        ]
    return offered


def qgis_interface(qgis):
    return {
        name: [*algorithm["parameters"], *(f"output {output}" for output in algorithm["outputs"])]
        for name, algorithm in sorted(qgis.algorithms().items())
    }


def run_jobs(folder):
    """Run each job that writes a report.json, into a folder of its name, on data that give its lists a row."""
    survey = write_survey(SurveySpec(length=60, points=150_000, drift=Drift(0.03, pace=2)), folder / "survey")
    ties = folder / "ties.geojson"
    scanweld.measure_ties(survey.clouds, survey.trajectory, ties)
    strict = scanweld.AdjustSettings(tolerance=0.001, knot_spacing=10)  # so that there are stretches to check
    extras = {"trajectory": survey.trajectory, "control": survey.control, "ties": ties}
    scanweld.adjust_survey(survey.clouds, folder / "adjust", settings=strict, **extras)

    scans = [folder / "first.xyz", folder / "second.xyz"]
    np.savetxt(scans[0], room(2, 8000) + ORIGIN, "%.4f")
    np.savetxt(scans[1], misplace(room(1, 8000)).points, "%.4f")
    scanweld.align_network_files(scans, folder / "network")
    return survey


def report_members(folder):
    """The members of the reports that `run_jobs` wrote, such as `passes[].start_time`."""
    reports = {job: (folder / job / "report.json").read_text("utf-8") for job in ("adjust", "network")}
    # The keys of `found` are words for people.
    return {job: sorted(set(_members(json.loads(text) | {"found": {}}))) for job, text in reports.items()}


def _members(value, path=""):
    if isinstance(value, dict):
        for name, member in value.items():
            inner = f"{path}.{name}" if path else name
            yield inner
            yield from _members(member, inner)
    elif isinstance(value, list):
        for row in value:
            yield from _members(row, f"{path}[]")
