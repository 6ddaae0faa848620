"""Choose the weights."""

import copy
from collections.abc import Collection, Hashable, Iterable
from dataclasses import replace
from typing import Any

from ..console import warn_once
from ..errors import InputError
from ..risk.ambiguity.base import RadiusRule
from ..risk.ambiguity.empirical import Empirical
from ..risk.sample import Sample, read_sample
from ..risk.shortfall import ShortfallRisk
from .constraints import Constraint
from .costs import TradingCost
from .cross_validation import Choice, CrossValidated
from .doubts import review_window
from .holdings import read_holdings
from .solution import Solution
from .steps import ScenarioModel, model, read_steps
from .window import Start, Task, solve_window


class Optimizer:
    """Finds the portfolio of least risk (5.66), or the best one within a risk budget (4.59).

    Parameters
    ----------
    risk
        By default `ShortfallRisk()`.
    constraints
        Portfolios are long-only and fully invested unless one of these says otherwise.
    maximize
        Instead of minimising the risk, maximise "mean", scores by ticker, or the concave cvxpy expression
        that a function of (weights, returns) builds. Cap the risk with `MaxRisk`.
    scenarios
        Scenario models, such as `ShrinkMeans()`, that are applied to each window in this order.
    cost
        A `TradingCost`, charged against the holdings that `solve` is given.
    path
        "auto" tries the fast paths first, starting from the previous solve's answer. "conic" skips them.
    """

    _said: frozenset[Hashable] = frozenset()  # the warnings given so far

    def __init__(
        self,
        risk: ShortfallRisk | None = None,
        constraints: Iterable[Constraint] = (),
        *,
        maximize: Any = None,
        scenarios: Iterable[ScenarioModel] = (),
        cost: TradingCost | None = None,
        path: str = "auto",
    ) -> None:
        self.risk = ShortfallRisk() if risk is None else risk
        self.constraints = tuple(constraints) if isinstance(constraints, Iterable) else (constraints,)
        self.maximize, self.path = maximize, path
        self.scenarios, self.cost = read_steps(scenarios), cost
        self._start: Start | None = None
        self._choice: Choice | None = None
        if path not in ("auto", "conic"):
            raise InputError(f'path must be "auto" or "conic", not {path!r}.')
        if not isinstance(self.risk, ShortfallRisk):
            raise InputError(
                f"risk must be a ShortfallRisk, as in ShortfallRisk(ambiguity=...), not {risk!r}."
            )
        for constraint in self.constraints:
            if not isinstance(constraint, Constraint):
                raise InputError(
                    f"{constraint!r} is not a constraint. Use Bounds(...) and its kin, or Custom."
                )
        if not isinstance(cost, TradingCost | None):
            raise InputError(f"cost must be like TradingCost(0.001, holding_period=21), not {cost!r}.")
        if isinstance(maximize, str) and maximize != "mean":
            raise InputError(f'maximize must be "mean", scores by ticker or a function, not {maximize!r}.')

    def __repr__(self) -> str:
        goal = (
            self.maximize if isinstance(self.maximize, str) else getattr(self.maximize, "__name__", "scores")
        )
        options = "" if self.maximize is None else f", maximize={goal!r}"
        options += f", scenarios={list(self.scenarios)!r}" if self.scenarios else ""
        options += f", cost={self.cost!r}" if self.cost else ""
        return f"Optimizer({self.risk!r}, constraints={list(self.constraints)!r}{options})"

    def __copy__(self) -> "Optimizer":
        """A twin that remembers nothing of earlier solves."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _start=None, _choice=None, _said=frozenset())
        return twin

    def baseline(self) -> "Optimizer":
        """SAA: the same loss, constraints and goal, with no ambiguity, scenario model or trading cost."""
        twin = copy.copy(self)
        twin.risk, twin.scenarios, twin.cost = replace(self.risk, ambiguity=Empirical()), (), None
        return twin

    def solve(
        self,
        returns: Any,
        *,
        probabilities: Any = None,
        holdings: Any = None,
        frozen: Collection[Any] = (),
        universe: Collection[Any] = (),
        alpha: Any = None,
        relax: bool = False,
    ) -> Solution:
        """Solve on one window.

        Parameters
        ----------
        returns
            Simple returns: a DataFrame of dates by assets, or an array.
        probabilities
            One for each row; equal by default.
        holdings
            The current weights, by ticker or in column order. A trading cost takes None as all cash.
        frozen
            Tickers that cannot trade. They stay at their holdings, whatever their bounds.
        universe
            Tickers that constraints and holdings may name although they are not in this window.
        alpha
            Scores to maximise in this solve, in place of the optimizer's own objective.
        relax
            Ease a mean, risk or turnover target that cannot be met to the best that can.

        Raises
        ------
        InputError, InfeasibleError, SolverError
        """
        window = read_sample(returns, probabilities, universe)
        review_window(window)
        sample = model(self.scenarios, window)
        held = read_holdings(holdings, frozen, sample)
        risk = self.risk
        if isinstance(risk.radius, RadiusRule):
            risk = risk.with_radius(self._radius(risk.radius, window, sample))
        goal = self.maximize if alpha is None else alpha
        task = Task(self.constraints, held, goal, relax, self.path == "auto", cost=self.cost)
        try:
            solution = solve_window(risk, sample, task, self._start)
        finally:
            self._said = warn_once(sample.doubts.values(), self._said)
        self._start = Start.after(solution)
        return solution

    def _radius(self, rule: RadiusRule, window: Sample, sample: Sample) -> float:
        if not isinstance(rule, CrossValidated):
            return rule.choose(self.risk, sample)
        choice = self._choice
        if choice is None or not choice.holds_for(self.risk, window):
            radius = rule.choose(self.risk, window, self.constraints, self.path == "auto", self.scenarios)
            choice = Choice(radius, self.risk, window, rule.every)
        self._choice = choice._replace(last=window, uses=choice.uses - 1)
        return choice.radius
