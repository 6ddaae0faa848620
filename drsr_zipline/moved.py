"""Old paths of modules and classes, which users' programs and pickles still name.

Add a row to `_MODULES` for a module that has moved, or to `_NAMES` for one name that has left a module which
still exists. Within an old path, the names that must go on working are those in the manual, in
CONTRIBUTING.md and in pickles. The rest are the package's own, and may change.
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
    "backtest.gaps": "decision.gaps",
    "backtest.mandate": "backtest.dated_mandate",
    "backtest.policies": "decision.policy",
    "batch.backtest": "batch.child.perform",
    "batch.inputs": "batch.fingerprints",
    "cli.solving": "cli.request",
    "data.bundles.alignment": "data.bundles.writing.session_alignment",
    "data.bundles.block": "data.bundles.extension_block",
    "data.bundles.detection": "data.bundles.exchange_detection",
    "data.bundles.engine": "engine.corrections",
    "data.bundles.example": "data.bundles.example_bundle",
    "data.bundles.internals": "engine.internals",
    "data.bundles.listing": "data.bundles.writing.stored_asset",
    "data.bundles.lots": "data.bundles.writing.lot_sizes",
    "data.bundles.repairs": "data.bundles.writing.repairs",
    "data.bundles.stores": "data.bundles.writing.stores",
    "data.bundles.writer": "data.bundles.writing.writer",
    "data.ingest": "data.bundles.ingest",
    "data.reading.actions": "data.reading.assembly.double_counting",
    "data.reading.bars": "data.reading.assembly.bars",
    "data.reading.blocks": "data.reading.layout.side_by_side",
    "data.reading.checks": "data.reading.parsing.impostors",
    "data.reading.dates": "data.reading.parsing.date_column",
    "data.reading.extract": "data.reading.parsing.table_parser",
    "data.reading.factors": "data.reading.assembly.factors",
    "data.reading.headers": "data.reading.vocabulary",
    "data.reading.heading": "data.reading.layout.header_rows",
    "data.reading.job": "data.reading.context",
    "data.reading.limits": "data.reading.capacity",
    "data.reading.merge": "data.reading.assembly.merging",
    "data.reading.numbers": "data.reading.parsing.number_column",
    "data.reading.spellings": "data.reading.date_spellings",
    "data.reading.table": "data.reading.cell_table",
    "data.reading.text": "data.reading.sources.delimited",
    "data.reading.typed": "data.reading.sources.frames",
    "data.reading.undated": "data.reading.parsing.undated_rows",
    "data.reading.workbooks": "data.reading.sources.workbooks",
    "data.reading.zones": "data.reading.parsing.time_zones",
    "desk.orders": "desk.order_table",
    "optimize.doubts": "optimize.review",
    "optimize.holdings": "optimize.weights",
    "optimize.solver.cones": "optimize.solver.kernels.cones",
    "optimize.solver.dense": "optimize.solver.kernels.dense",
    "optimize.solver.holdings": "optimize.solver.branching",
    "optimize.solver.kkt": "optimize.solver.kernels.kkt",
    "optimize.solver.methods.step": "optimize.solver.methods.newton_step",
    "optimize.solver.quadratic": "optimize.solver.kernels.quadratic",
    "optimize.solver.subsets": "optimize.solver.search.subsets",
    "optimize.solver.written": "optimize.solver.user_cvxpy",
    "optimize.walk_forward": "backtest.walk_forward",
    "optimize.window": "optimize.formulation",
    "report.render.gallery": "report.render.charts.gallery",
    "report.render.style": "report.render.charts.style",
    "report.results.plain": "report.results.conversion",
    "report.sections.limits": "report.sections.promises",
    "report.significance": "report.stats.significance",
    "risk.ambiguity.supported": "risk.ambiguity.supported_transport",
    "risk.arguments": "inputs.by_ticker",
    "risk.confidence": "risk.radius",
    "risk.dates": "inputs.dates",
    "risk.noise": "risk.radius",
    "risk.spacing": "inputs.spacing",
    "trading.baselines": "trading.replay.rerun",
    "trading.book": "trading.account.book",
    "trading.checks": "trading.startup.checks",
    "trading.decision": "trading.replay.history",
    "trading.defaults": "trading.startup.defaults",
    "trading.earnings": "trading.account.earnings",
    "trading.history": "trading.replay.history",
    "trading.hook": "trading.startup.hook",
    "trading.orders": "trading.account.trader",
    "trading.parameters": "trading.startup.parameters",
    "trading.progress": "trading.startup.progress",
    "trading.request": "trading.market.translation",
    "trading.screen": "trading.market.screen",
    "trading.selection": "trading.market.selection",
    "trading.sleeves": "trading.account.sleeves",
    "trading.summary": "trading.replay.summary",
    "trading.universe": "trading.market.universe",
    "trading.window": "trading.market.closes",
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
