"""Old paths of modules and classes, which users' programs and pickles still name.

Code moves freely, and this file keeps each released path alive: add a row to `MOVED` for a whole module, or
to `MOVED_NAMES` for one name that has left a module which still exists.
"""

import importlib
import sys
from collections.abc import Sequence
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

_PACKAGE = "drsr_zipline."

_MODULES = {
    "data.bundles.internals": "engine.internals",
    "data.ingest": "data.bundles.ingest",
    "data.reading.limits": "data.reading.capacity",
    "desk.orders": "desk.order_table",
    "optimize.holdings": "optimize.weights",
    "optimize.solver.holdings": "optimize.solver.branching",
    "optimize.walk_forward": "backtest.walk_forward",
    "optimize.window": "optimize.formulation",
    "report.sections.limits": "report.sections.promises",
    "report.significance": "report.stats.significance",
    "risk.confidence": "risk.radius",
    "risk.dates": "inputs.dates",
    "risk.noise": "risk.radius",
    "risk.spacing": "inputs.spacing",
    "trading.defaults": "trading.startup.defaults",
    "trading.history": "trading.replay.history",
    "trading.hook": "trading.startup.hook",
    "trading.parameters": "trading.startup.parameters",
    "trading.summary": "trading.replay.summary",
}
_NAMES = {
    "console": {"Doubt": "warning.WarningMessage"},
    "optimize.cross_validation": {"Choice": "optimize.radius_choice.PickledChoice"},
    "optimize.formulation": {"Start": "optimize.formulation.WarmStart"},
    "optimize.solver.region": {"Outline": "optimize.solver.region.RegionBuilder"},
    "risk.ambiguity.base": {
        "Cut": "risk.surface.Cut",
        "Law": "risk.surface.Law",
        "_no_law": "risk.surface._no_law",
    },
    "trading.replay.history": {"Decision": "trading.log_entry.LogEntry"},
    "typing": {"Yardstick": "typing.BenchmarkLike"},
}

MOVED = {_PACKAGE + old: _PACKAGE + new for old, new in _MODULES.items()}
MOVED_NAMES = {
    f"{_PACKAGE}{module}.{name}": _PACKAGE + new
    for module, names in _NAMES.items()
    for name, new in names.items()
}


def install() -> None:
    """Have Python's imports find the old paths."""
    sys.meta_path.insert(0, _Finder())


class _Finder(MetaPathFinder):
    """Chooses a loader for each module that has moved or has lost a name, and leaves the rest to Python."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in MOVED:
            return ModuleSpec(name, _AliasLoader())
        if not name.startswith(_PACKAGE) or name.removeprefix(_PACKAGE) not in _NAMES:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _ForwardingLoader(name, spec.loader.path)
        return spec


class _AliasLoader(Loader):
    """Makes an old path stand for the very module that is at the new one."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


class _ForwardingLoader(SourceFileLoader):
    """Loads a module as usual, and has it answer for the names that have left it (PEP 562)."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_find_moved_name, module.__name__)
        super().exec_module(module)


def _find_moved_name(module: str, name: str) -> object:
    new_path = MOVED_NAMES.get(f"{module}.{name}")
    if new_path is None:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    new_module, _, new_name = new_path.rpartition(".")
    return getattr(importlib.import_module(new_module), new_name)
