"""An optimizer as a scikit-learn estimator."""

import copy
import dataclasses
import inspect
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.optimize.benchmark import Measure
from drsr_zipline.optimize.optimizer import Optimizer
from drsr_zipline.risk.sample import read_sample
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import Array, Record, Returns

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError:  # `from drsr_zipline import *` must work without it

    class BaseEstimator:  # type: ignore[no-redef]
        def __new__(cls, *args: object, **kwargs: object) -> Self:
            raise ImportError(
                "Estimator needs scikit-learn 1.6 or later: pip install 'drsr-zipline[sklearn]'."
            )


class Estimator(BaseEstimator):
    """Fits weights to a table of returns, for `GridSearchCV`, `Pipeline` and the rest of scikit-learn.

    Every argument within the optimizer is a parameter, such as `optimizer__risk__ambiguity__radius` or
    `optimizer__constraints__0__upper`. Setting one leaves the optimizer that was given unchanged.

    Parameters
    ----------
    optimizer
        By default `Optimizer()`.

    Attributes
    ----------
    weights_ : Series
        By asset.
    solution_ : Solution
        With the certificate.
    """

    def __init__(self, optimizer: Optimizer | None = None) -> None:
        self.optimizer = optimizer

    def fit(self, X: Returns, y: object = None) -> Self:
        """Solve on simple returns, dates by assets. `y` is ignored."""
        returns = self._table(X, reset=True)
        self.solution_ = copy.deepcopy(copy.copy(self._optimizer())).solve(returns)
        self.weights_ = self.solution_.weights
        return self

    def predict(self, X: Returns) -> Array:
        """The portfolio's return in each row, at constant weights."""
        check_is_fitted(self)
        return read_sample(self._table(X, reset=False)).returns @ self.weights_.to_numpy()

    def score(self, X: Returns, y: object = None) -> float:
        """Minus the realised shortfall risk, under the optimizer's loss and against its benchmark, if any."""
        check_is_fitted(self)
        optimizer, sample = self._optimizer(), read_sample(self._table(X, reset=False))
        measure = Measure(getattr(optimizer, "benchmark", None), getattr(optimizer, "payoff", None))
        return -optimizer.risk.realised(measure.returns(sample, self.weights_.to_numpy()[None])[0])

    def get_params(self, deep: bool = True) -> Record:
        """The optimizer and, if `deep`, every argument within it."""
        return super().get_params(deep=False) | (dict(_nested(self.optimizer, "optimizer")) if deep else {})

    def set_params(self, **params: Any) -> Self:
        """Set some of `get_params`."""
        super().set_params(**{name: value for name, value in params.items() if "__" not in name})
        if nested := [name for name in params if "__" in name]:
            changes = {tuple(name.split("__")): params[name] for name in nested}
            self.optimizer = _changed(self._optimizer(), ("optimizer",), changes)
        return self

    def _optimizer(self) -> Optimizer:
        if not (self.optimizer is None or callable(getattr(self.optimizer, "solve", None))):
            raise InputError(
                f"Estimator needs an optimizer, such as Optimizer(risk), not {self.optimizer!r}."
            )
        return self.optimizer or Optimizer()

    def _table(self, X: Any, reset: bool) -> pd.DataFrame:
        values = validate_data(self, X, reset=reset, dtype=np.float64)
        if not reset:
            return pd.DataFrame(values, X.index if isinstance(X, pd.DataFrame) else None, self.weights_.index)
        return pd.DataFrame(values, *(X.axes if isinstance(X, pd.DataFrame) else ()))


def _arguments(part: Any) -> Record:
    """What a part was made from."""
    if isinstance(part, tuple) and all(map(dataclasses.is_dataclass, part)):
        return {str(at): item for at, item in enumerate(part)}
    if dataclasses.is_dataclass(part) or hasattr(part, "solve"):
        return {
            name: getattr(part, name)
            for name in inspect.signature(type(part)).parameters
            if hasattr(part, name)
        }
    return {}


def _nested(part: object, prefix: str) -> Iterator[tuple[str, object]]:
    for name, value in _arguments(part).items():
        yield f"{prefix}__{name}", value
        yield from _nested(value, f"{prefix}__{name}")


def _changed(part: Any, path: tuple[str, ...], changes: dict[tuple[str, ...], object]) -> Any:
    """The part at `path`, made anew with the `changes` within it."""
    arguments = _arguments(part)
    for change in changes:
        if change[: len(path)] != path or change[len(path)] not in arguments:
            known = ", ".join("__".join([*path, name]) for name in arguments) or "none"
            raise InputError(f"Invalid parameter {'__'.join(change)!r}. The parameters there are: {known}.")
    for name, value in arguments.items():
        here = (*path, name)
        within = {key: new for key, new in changes.items() if key[: len(here)] == here != key}
        value = changes.get(here, value)
        arguments[name] = _changed(value, here, within) if within else value
    if (
        isinstance(part, ShortfallRisk)
        and (*path, "level") not in changes
        and part.level == ShortfallRisk(part.loss).level
    ):
        arguments["level"] = None  # the default level follows the loss
    return tuple(arguments.values()) if isinstance(part, tuple) else type(part)(**arguments)
