"""Distributionally robust shortfall risk (DRSR) portfolios for zipline-reloaded.

The public names are listed in `__init__.pyi`, and load on first use: zipline imports this package on every
command, and most need no solver.
"""

import ast
from pathlib import Path

from drsr_zipline import moved

moved.install()

_STUB = ast.parse(Path(__file__).with_suffix(".pyi").read_bytes())
_HOME = {
    alias.name: str(node.module)
    for node in _STUB.body
    if isinstance(node, ast.ImportFrom)
    for alias in node.names
}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> object:
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(__import__(_HOME[name], fromlist=[name]), name)  # it may be a module
    return value


def __dir__() -> list[str]:
    return __all__
