"""Imports run one way, no files import each other, and zipline's private parts are used in one place."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import drsr_zipline as dz

PACKAGE = Path(dz.__file__).parent
SOLVING = {"inputs", "risk", "optimize"}
DECIDING = {*SOLVING, "decision"}
DATA = {"data", "data.bundles"}
MAY_IMPORT = {
    "inputs": set(),
    "risk": {"inputs"},
    "optimize": {"inputs", "risk"},
    "decision": SOLVING,
    "backtest": DECIDING,
    "data": {"inputs"},
    "engine": {"zipline"},
    "data.bundles": {"inputs", "data", "engine", "zipline"},
    "report": {*DECIDING, "backtest", "data"},
    "desk": {*DECIDING, "data"},
    "trading": {*DECIDING, *DATA, "backtest", "engine", "report", "zipline"},
    "batch": {*DECIDING, *DATA, "backtest", "engine", "report", "trading", "zipline"},
    "cli": {*DECIDING, *DATA, "backtest", "report", "trading", "batch", "desk"},
}
TREES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_bytes()
    )
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """The modules that a file imports, in functions and for type checkers too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in TREES else node.module for name in names)


def layer(module):
    """The innermost layer that holds a module, or None."""
    name = module.removeprefix("drsr_zipline.") + "."
    return max((part for part in [*MAY_IMPORT, "zipline"] if name.startswith(f"{part}.")), default=None)


@pytest.mark.parametrize("name", [None, *MAY_IMPORT])
def test_imports_run_one_way(name):
    files = [module for module in TREES if layer(module) == name and not module.endswith("__main__")]
    allowed = {None, name, *MAY_IMPORT.get(name, ())}
    assert files
    assert [(file, used) for file in files for used in imports(file) if layer(used) not in allowed] == []


def test_no_files_import_each_other():
    graph = {module: set(imports(module)) & set(TREES) for module in TREES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(TREES)
    assert {layer(module) for module, used in graph.items() if "drsr_zipline" in used} <= {"cli"}


def test_trading_needs_little_of_the_report():
    used = {name for module in TREES if layer(module) == "trading" for name in imports(module)}
    of_report = {name.removeprefix("drsr_zipline.report.") for name in used if layer(name) == "report"}
    assert of_report == {"records", "closing", "results.ledger"}


def test_every_folder_is_a_layer_and_has_tests():
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert folders <= set(MAY_IMPORT) and folders <= {path.name for path in Path(__file__).parent.iterdir()}


def test_one_module_uses_zipline_s_private_parts():
    # The source has no types to go by, so zipline's objects are known by what they are usually called.
    owners = {"algorithm", "context", "original", "data", "data_portal", "blotter", "pipeline", "given"}
    owners |= {"portal", "metrics_tracker", "tracker"}

    def is_private_path(path):
        package, *parts = path.split(".")
        return package == "zipline" and any(part.startswith("_") and part != "__version__" for part in parts)

    def is_private_use(node):
        if isinstance(node, ast.Import):
            return any(is_private_path(alias.name) for alias in node.names)
        if isinstance(node, ast.ImportFrom):
            return any(is_private_path(f"{node.module}.{alias.name}") for alias in node.names)
        if not isinstance(node, ast.Attribute) or not node.attr.startswith("_"):
            return False
        # Reading `__dict__` or `__class__` is plain Python. Setting one is a patch.
        if node.attr.startswith("__") and isinstance(node.ctx, ast.Load):
            return False
        owner = ast.unparse(node.value).rpartition(".")[2].lstrip("_")
        return owner in owners or is_private_path(ast.unparse(node))

    users = {module for module, tree in TREES.items() if any(map(is_private_use, ast.walk(tree)))}
    assert users == {"drsr_zipline.engine.internals"}


def test_every_public_name_loads():
    assert len(dz.__all__) > 40 and [name for name in dz.__all__ if not hasattr(dz, name)] == []
