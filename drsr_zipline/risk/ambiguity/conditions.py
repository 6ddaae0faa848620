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
from drsr_zipline.risk.clarabel import try_settings
from drsr_zipline.risk.curves import Curve
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Reweighting, Surface, Worst
from drsr_zipline.typing import Array

# The solver's probabilities count as in the set if they miss no condition by more than this. The conditions
# are in units of about 1 by then.
_MAX_VIOLATION = 1e-7

# The search for the worst case ends once a round adds no more than this to the risk: a tenth of the gap at
# which a solve stops.
_RISK_TOLERANCE = 1e-7
# Each round is a conic solve, so this bounds the wait for a search that does not settle.
_MAX_ROUNDS = 50


@dataclass(frozen=True)
class MomentConditions(Ambiguity):
    """The distributions on the same scenarios whose probabilities meet some convex conditions.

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
        user_conditions = expressions.scale_constraints(built, p, owner="MomentConditions")
        conditions = [p >= 0, cp.sum(p) == 1, *user_conditions]
        return ConditionsSurface(sample, curve, p, conditions)

    def __repr__(self) -> str:
        name = getattr(self.build, "__name__", type(self.build).__name__)
        return f"MomentConditions({name})"


class ConditionsSurface(Reweighting):
    """The risk over the probabilities p that meet some cvxpy conditions.

    For losses u, the worst case is the cone program

        maximise u'p  subject to the conditions.

    Its value is the set's support function at u, and cvxpy writes that by its dual, which is (3.10).
    """

    fixed = False
    closed_form = False

    def __init__(self, sample: Sample, curve: Curve, p: cp.Variable, conditions: list[cp.Constraint]) -> None:
        super().__init__(sample.scaled, sample.probabilities, curve, rows=np.arange(p.size))
        self._p = p
        self._conditions = _without_parameters(conditions)
        # A member of the set, from which the next search starts. The nominal probabilities may not be one.
        self._last_p = self._maximise_mean(np.zeros(p.size))

    def worst(self, losses: Array, near: float | None = None) -> Worst:
        # Alternate: the worst p for the cash t, then the t that this p needs. So t rises to the risk.
        t = self.curve.root(losses, self._last_p)
        for _ in range(_MAX_ROUNDS):
            p = self._maximise_mean(self.curve.value(losses - t))
            previous_t = t
            t = self.curve.root(losses, p)
            if t - previous_t <= _RISK_TOLERANCE:
                self._last_p = p
                return Worst(t, p[None])
        raise SolverError("The worst case of the MomentConditions did not settle. Use a less steep loss.")

    def acceptable(self, u: cp.Expression) -> tuple[list[cp.Constraint], Callable[[Array], Array]]:
        def remember(p: Array) -> Array:
            # Nothing is known of the conditions by which to repair p, so it is as accurate as the solver.
            self._last_p = p
            return p

        worst_mean = SuppFunc(self._p, self._conditions)(u)
        return [worst_mean <= 0], remember

    def _maximise_mean(self, values: Array) -> Array:
        """Return the probabilities in the set that give `values` the largest mean."""
        problem = cp.Problem(cp.Maximize(values @ self._p), self._conditions)
        is_said_empty = False
        for has_point in try_settings(problem):
            if not has_point:
                is_said_empty = True
            elif self._largest_violation() < _MAX_VIOLATION:
                p = np.maximum(np.asarray(self._p.value), 0)
                return p / p.sum()

        if is_said_empty:
            raise WindowError(
                "The MomentConditions set is empty: no probabilities on this window's rows meet the "
                "conditions. Loosen them, or use a longer window."
            )
        raise SolverError("The worst case of the MomentConditions could not be found. Loosen the conditions.")

    def _largest_violation(self) -> float:
        """Return the most by which the solver's last point misses a condition."""
        return max(float(np.max(condition.violation())) for condition in self._conditions)


def _without_parameters(conditions: list[cp.Constraint]) -> list[cp.Constraint]:
    """Return the conditions with each cvxpy Parameter replaced by its value, since `SuppFunc` takes none."""
    constants = {}
    for condition in conditions:
        for parameter in condition.parameters():
            constants[id(parameter)] = cp.Constant(parameter.value)
    if not constants:
        return conditions
    return [condition.tree_copy(constants) for condition in conditions]
