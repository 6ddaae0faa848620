"""Every distribution on the window's rows that meets the user's conditions (3.9)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd
from cvxpy.transforms.suppfunc import SuppFunc

from drsr_zipline.errors import InputError, SolverError, WindowError
from drsr_zipline.inputs.callbacks import call_user_function
from drsr_zipline.risk import expressions
from drsr_zipline.risk.ambiguity.base import Ambiguity
from drsr_zipline.risk.clarabel import attempts
from drsr_zipline.risk.curves import Curve
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Reweighting, Surface, Worst
from drsr_zipline.typing import Array


@dataclass(frozen=True)
class MomentConditions(Ambiguity):
    """The scenarios stay, and their probabilities are any that meet some convex conditions.

    `build(probabilities, returns)` gets a cvxpy vector, which is already at least 0 and adds up to 1, and the
    window. It returns cvxpy equalities, inequalities or semidefinite constraints.
    """

    build: Callable[[cp.Variable, pd.DataFrame], cp.Constraint | Sequence[cp.Constraint]]

    def __post_init__(self) -> None:
        if not callable(self.build):
            raise InputError(
                f"MomentConditions takes a function of (probabilities, returns), not {self.build!r}."
            )

    def describe(self) -> str:
        return "distributions that meet moment conditions"

    def surface(self, sample: Sample, curve: Curve) -> Surface:
        p = cp.Variable(len(sample.returns))
        returns = sample.tradable().frame()
        built = call_user_function(
            self.build, "The function of MomentConditions", probabilities=p, returns=returns
        )
        conditions = expressions.constraints(built, p, "MomentConditions")
        return Conditioned(sample, curve, p, [p >= 0, cp.sum(p) == 1, *conditions])

    def __repr__(self) -> str:
        return f"MomentConditions({getattr(self.build, '__name__', type(self.build).__name__)})"


class Conditioned(Reweighting):
    """The worst case is a cone program in the probabilities. Its dual (3.10) is their support function."""

    fixed = closed_form = False

    def __init__(self, sample: Sample, curve: Curve, p: cp.Variable, conditions: list[cp.Constraint]) -> None:
        super().__init__(sample.scaled, sample.probabilities, curve, np.arange(p.size))
        constants = {id(each): cp.Constant(each.value) for part in conditions for each in part.parameters()}
        self._p, self._conditions = (
            p,
            [part.tree_copy(constants) if constants else part for part in conditions],
        )
        self._last = self._likeliest(np.zeros(p.size))

    def _likeliest(self, values: Array) -> Array:
        """The probabilities in the set that give `values` the largest mean."""
        problem, empty = cp.Problem(cp.Maximize(values @ self._p), self._conditions), False
        for solved in attempts(problem):
            if solved and max(float(np.max(part.violation())) for part in self._conditions) < 1e-7:
                p = np.maximum(np.asarray(self._p.value), 0)
                return p / p.sum()
            empty |= not solved
        if empty:
            raise WindowError(
                "The MomentConditions set is empty: no probabilities on this window's rows meet the "
                "conditions. Loosen them, or use a longer window."
            )
        raise SolverError("The worst case of the MomentConditions could not be found. Loosen the conditions.")

    def worst(self, losses: Array, near: float | None = None) -> Worst:
        # The worst p for t, then the root t for p: t rises to the risk, from that of the last p.
        t = self.curve.root(losses, self._last)
        for _ in range(50):
            p = self._likeliest(self.curve.value(losses - t))
            before, t = t, self.curve.root(losses, p)
            if t - before <= 1e-7:
                self._last = p
                return Worst(t, p[None])
        raise SolverError("The worst case of the MomentConditions did not settle. Use a less steep loss.")

    def acceptable(self, u: cp.Expression) -> tuple[list[cp.Constraint], Callable[[Array], Array]]:
        def found(p: Array) -> Array:
            self._last = p
            return p

        return [SuppFunc(self._p, self._conditions)(u) <= 0], found
