"""The layout of the core and the plugins, read from their source.

Every import statement counts, in a function or under TYPE_CHECKING too.
"""

import ast
import re
from collections import Counter, defaultdict
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import scanweld
from scanweld import host

ROOT = Path(__file__).parents[2]
PACKAGES = ("shared_core/scanweld", "qgis_plugin/scanweld_qgis", "cloudcompare_plugin/scanweld_cloudcompare")
MATHEMATICS = ("geometry", "features", "compare", "align", "adjust", "papers", "view")
FORBIDDEN = dict.fromkeys(MATHEMATICS, ("io", "verdict", "report", "jobs", "cli")) | {"verdict": ("report",)}
MOST_MODULES = 14  # a dozen, and a little slack

MODULES = {
    ".".join(path.relative_to((ROOT / package).parent).with_suffix("").parts).removesuffix(".__init__"): path
    for package in PACKAGES
    for path in sorted((ROOT / package).rglob("*.py"))
}


def within(module, package):
    return f"{module}.".startswith(f"{package}.")


CORE = [module for module in MODULES if within(module, "scanweld")]
PLUGINS = [module for module in MODULES if module not in CORE]


@cache
def syntax(path):
    return ast.parse(path.read_text(encoding="utf-8"))


def names_imported(module):
    """Each in full: `from .run import Run` gives `scanweld_qgis.run.Run`."""
    package = module.split(".")[: None if MODULES[module].stem == "__init__" else -1]
    for node in ast.walk(syntax(MODULES[module])):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = package[: len(package) + 1 - node.level] if node.level else []
            yield from (".".join(filter(None, [*source, node.module, alias.name])) for alias in node.names)


@cache
def modules_imported(module):
    homes = (name if name in MODULES else name.rpartition(".")[0] for name in names_imported(module))
    return sorted({home for home in homes if home in MODULES})


def core_names_used(module):
    """What it imports of the core, and what it takes from there with a dot, as in `scanweld.align_files`."""
    dotted = [node for node in ast.walk(syntax(MODULES[module])) if isinstance(node, ast.Attribute)]
    taken = [ast.unparse(node) for node in dotted if ast.unparse(node.value) in ("scanweld", "scanweld.host")]
    return {name for name in (*names_imported(module), *taken) if within(name, "scanweld")}


def find_circle(imports):
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return " imports ".join(reversed(error.args[1]))
    return None


def test_imports_are_found_in_every_form():
    assert "scanweld.jobs.adjust" in modules_imported("scanweld")  # under TYPE_CHECKING
    assert "scanweld_qgis.plugin" in modules_imported("scanweld_qgis")  # relative, in a function
    assert "scanweld_qgis.packages" in modules_imported("scanweld_qgis.algorithms.base")  # from .. import
    assert "scanweld.align_files" in core_names_used("scanweld_qgis.algorithms.align")


def test_modules_form_no_circle():
    assert find_circle({module: modules_imported(module) for module in MODULES}) is None


def test_folders_form_no_circle():
    """At each level, a folder is taken as a whole, and set against the folders and modules beside it."""
    imports = defaultdict(set)
    for module in MODULES:
        for other in modules_imported(module):
            ours, theirs = module.split("."), other.split(".")
            for depth in range(1, min(len(ours), len(theirs)) + 1):
                if ours[:depth] != theirs[:depth]:
                    imports[".".join(ours[:depth])].add(".".join(theirs[:depth]))
                    break
    assert find_circle(imports) is None


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_mathematics_verdict_and_drawing_stay_apart(folder):
    members = [module for module in CORE if within(module, f"scanweld.{folder}")]
    assert members
    assert [
        f"{module} imports {other}"
        for module in members
        for other in modules_imported(module)
        if any(within(other, f"scanweld.{name}") for name in FORBIDDEN[folder])
    ] == []


def test_plugins_use_only_the_public_api_and_the_host_module():
    allowed = {"scanweld", "scanweld.__version__"}
    allowed |= {f"{module.__name__}.{name}" for module in (scanweld, host) for name in module.__all__}
    assert [f"{module} uses {name}" for module in PLUGINS for name in core_names_used(module) - allowed] == []


def test_the_host_module_offers_only_what_a_plugin_needs():
    used = set().union(*map(core_names_used, PLUGINS))
    assert [name for name in host.__all__ if f"scanweld.host.{name}" not in used or name in scanweld.__all__] == []


def says_where_to_start(folder):
    """Its docstring has "Start with", then modules or folders of its own in backticks, or a page of the docs."""
    docstring = ast.get_docstring(syntax(folder / "__init__.py")) or ""
    start = re.split(r"\.\s", docstring.partition("Start with ")[2])[0]
    modules = [(folder / f"{name}.py", folder / name / "__init__.py") for name in re.findall(r"`(\w+)`", start)]
    places = modules + [(ROOT / page,) for page in re.findall(r"docs/[\w-]+\.md", start)]
    return bool(places) and all(any(path.is_file() for path in either) for either in places)


def test_each_folder_says_where_to_start():
    folders = sorted({path.parent for path in MODULES.values()})
    assert [str(folder.relative_to(ROOT)) for folder in folders if not says_where_to_start(folder)] == []


def test_a_folder_of_the_core_holds_about_a_dozen_modules_at_most():
    counts = Counter(MODULES[module].parent for module in CORE if not MODULES[module].stem.startswith("__"))
    assert {str(folder.relative_to(ROOT)): count for folder, count in counts.items() if count > MOST_MODULES} == {}


def test_a_class_name_means_one_thing_in_the_core():
    homes = defaultdict(list)
    for module in CORE:
        for node in ast.walk(syntax(MODULES[module])):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}
