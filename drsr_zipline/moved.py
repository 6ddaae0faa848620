"""Old paths of modules, which users' programs and pickles still name."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "drsr_zipline.data.ingest": "drsr_zipline.data.bundles.ingest",
    "drsr_zipline.optimize.walk_forward": "drsr_zipline.backtest.walk_forward",
    "drsr_zipline.optimize.window": "drsr_zipline.optimize.formulation",
    "drsr_zipline.report.significance": "drsr_zipline.report.stats.significance",
    "drsr_zipline.risk.confidence": "drsr_zipline.risk.radius",
    "drsr_zipline.risk.noise": "drsr_zipline.risk.radius",
}


class _Finder:
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's own stands in until `exec_module`."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def install() -> None:
    sys.meta_path.append(_Finder())  # type: ignore[arg-type]
