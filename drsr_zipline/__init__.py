"""Distributionally robust shortfall risk (DRSR) portfolios for zipline-reloaded.

The public names are listed in `__init__.pyi`, and load on first use: zipline imports this package on every
command, and most need no solver.
"""

import ast
from pathlib import Path

from drsr_zipline import moved

moved.install()


def _read_public_names() -> dict[str, str]:
    """Return the module of each public name. They come from the stub, so that there is one list to keep."""
    stub = ast.parse(Path(__file__).with_suffix(".pyi").read_bytes())
    module_by_name = {}
    for statement in stub.body:
        if isinstance(statement, ast.ImportFrom):
            for alias in statement.names:
                module_by_name[alias.name] = str(statement.module)
    return module_by_name


_MODULE_BY_NAME = _read_public_names()
__all__ = sorted(_MODULE_BY_NAME)


def __getattr__(name: str) -> object:
    """Import a public name on its first use (PEP 562)."""
    if name not in _MODULE_BY_NAME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    # This is `from module import name`. Unlike `import_module`, it also loads a name that is a submodule.
    module = __import__(_MODULE_BY_NAME[name], fromlist=[name])
    value = getattr(module, name)
    globals()[name] = value  # later uses find it without this function
    return value


def __dir__() -> list[str]:
    """Return the public names, loaded or not, so that they can be completed in a shell."""
    return __all__
