"""Imports run one way, and asking for help loads nothing heavy."""

import ast
import graphlib
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import fishweb

PACKAGE = Path(fishweb.__file__).parent
FILES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path.parents[1].name != "datasets"  # Examples of a user's files.
}
METHODS = ["foodweb", "surplus", "mar", "age", "decline"]
# From the bottom up. A part may import those of lower layers, and none of its own layer.
LAYERS = [
    ["_core"],
    ["_lanes"],
    ["io", "inference", "datasets"],
    ["_plot"],
    ["_result"],
    ["_options"],
    METHODS,
    ["cli"],
    ["__main__"],
]
RANK = {part: rank for rank, layer in enumerate(LAYERS) for part in layer}
# Inside a method, by folder or by file, from the bottom up. A module may also import those of its own row.
ALGORITHMS = "any other"
INSIDE = [
    ["_model", "_models"],
    ["_solvers"],
    ["_long_run"],
    [ALGORITHMS, "result"],
    ["figures", "explorer", "api", "fishing_map", "_kinds"],
    ["_options", "command", "_commands"],
]
HEAVY = {"jax", "numpy", "pandas", "xarray", "scipy", "matplotlib", "numpyro", "arviz", "statsmodels"}


def _statements(module):
    """Each imported name with the module that it is asked of, inside functions and type checks too."""
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            yield from ((node.module, alias.name) for alias in node.names)


def _home(module, name):
    if f"{module}.{name}" in FILES:
        return f"{module}.{name}"
    if module in FILES and FILES[module].name == "__init__.py":
        return next((_home(*export) for export in _statements(module) if export[1] == name), module)
    return module


@cache
def imported(module):
    return {_home(*statement) for statement in _statements(module) if statement[1] != "__version__"}


def own_imports(part):
    for module in FILES:
        if module.split(".")[1:2] == [part]:
            yield from ((module, other) for other in imported(module) & FILES.keys())


def row_inside(module):
    names = module.split(".")[2:]
    if not names:
        return len(INSIDE) - 1  # Commands reach the analyses through the method's own exports.
    rows = {name: row for row, layer in enumerate(INSIDE) for name in layer}
    return rows.get(names[0], rows.get(names[-1].removeprefix("_"), rows[ALGORITHMS]))


def test_every_part_has_a_layer():
    assert {module.split(".")[1] for module in FILES if module != "fishweb"} == set(RANK)


@pytest.mark.parametrize("part", RANK)
def test_imports_run_downwards(part):
    for module, other in own_imports(part):
        theirs = other.split(".")[1]
        assert theirs == part or RANK[theirs] < RANK[part], f"{module} imports {other}"


@pytest.mark.parametrize("method", METHODS)
def test_imports_run_downwards_inside_a_method(method):
    for module, other in own_imports(method):
        if other.startswith(f"fishweb.{method}"):
            assert row_inside(other) <= row_inside(module), f"{module} imports {other}"


def test_there_is_no_cycle():
    graph = {module: imported(module) & FILES.keys() for module in FILES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(FILES)


@pytest.mark.parametrize("method", [method for method in METHODS if method != "decline"])
def test_each_analysis_has_one_folder(method):
    for kind in __import__(f"fishweb.{method}._kinds", fromlist=["KINDS"]).KINDS.values():
        folder = PACKAGE / method / kind.result.partition(".")[0]
        assert {"api", "result", "figures", "command"} <= {path.stem for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("library", "caller"),
    [("arviz", "fishweb.inference._arviz"), ("concurrent.futures", "fishweb._core.threads")],
)
def test_one_module_calls(library, caller):
    assert {module for module in FILES if library in imported(module)} == {caller}


def test_help_loads_no_heavy_library():
    code = f"""
import sys, typer
from fishweb.cli._app import app, run
for name, command in typer.main.get_command(app).commands.items():
    for words in [[], [name], *([name, inner] for inner in getattr(command, "commands", []))]:
        assert run([*words, "--help"]) == 0
print(sorted({HEAVY} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "Usage: fishweb age project" in done.stdout
    assert done.stdout.splitlines()[-1] == "[]"
