"""Choose the weights."""

import copy
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Literal

from drsr_zipline.console import warn_once
from drsr_zipline.errors import InputError
from drsr_zipline.optimize.constraints.base import Constraint, Setting, read_constraints
from drsr_zipline.optimize.costs import TradingCost
from drsr_zipline.optimize.cross_validation import Choice, CrossValidated
from drsr_zipline.optimize.doubts import review_holdings, review_solution, review_window
from drsr_zipline.optimize.formulation import Start, certify, formulate, guess
from drsr_zipline.optimize.holdings import read_holdings
from drsr_zipline.optimize.objectives import Maximize, read_objective
from drsr_zipline.optimize.scenarios.base import ScenarioModel, model, read_steps
from drsr_zipline.optimize.solution import Solution
from drsr_zipline.optimize.solver.feasibility import Search, prove
from drsr_zipline.risk.ambiguity.base import RadiusRule
from drsr_zipline.risk.ambiguity.empirical import Empirical
from drsr_zipline.risk.sample import Sample, read_sample
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import ByAsset, Probabilities, Returns, Tickers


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
        "auto" tries the fast methods first, starting from the previous solve's answer. "conic" skips them.
    """

    _said: frozenset[Hashable] = frozenset()  # the warnings given so far

    def __init__(
        self,
        risk: ShortfallRisk | None = None,
        constraints: Constraint | Iterable[Constraint] = (),
        *,
        maximize: Maximize | None = None,
        scenarios: ScenarioModel | Iterable[ScenarioModel] = (),
        cost: TradingCost | None = None,
        path: Literal["auto", "conic"] = "auto",
    ) -> None:
        self.risk = ShortfallRisk() if risk is None else risk
        self.constraints = read_constraints(constraints)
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
        if not isinstance(cost, TradingCost | None):
            raise InputError(f"cost must be like TradingCost(0.001, holding_period=21), not {cost!r}.")
        read_objective(maximize)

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
        returns: Returns,
        *,
        probabilities: Probabilities | None = None,
        holdings: ByAsset | None = None,
        frozen: Tickers = (),
        universe: Tickers = (),
        alpha: ByAsset | None = None,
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
        try:
            scenarios = model(self.scenarios, window)
            held = read_holdings(holdings, frozen, scenarios)
            setting = Setting.of(self._risk_on(window, scenarios), scenarios, held, self.constraints)
            review_holdings(setting)
            objective = read_objective(self.maximize if alpha is None else alpha)
            problem = formulate(setting, self.constraints, objective, self.cost)
            proof = prove(problem, guess(self._start, setting), Search(relax, self.path == "auto"))
            solution = certify(proof, setting)
            review_solution(solution, setting, self.constraints)
        finally:
            self._said = warn_once(window.doubts.values(), self._said)
        self._start = Start.after(solution)
        return solution

    def _risk_on(self, window: Sample, scenarios: Sample) -> ShortfallRisk:
        """The risk, with a number for its radius."""
        if not isinstance(rule := self.risk.radius, RadiusRule):
            return self.risk
        if not isinstance(rule, CrossValidated):
            return self.risk.with_radius(rule.choose(self.risk, scenarios))
        choice = self._choice
        if choice is None or not choice.holds_for(self.risk, window):
            radius = rule.choose(self.risk, window, self.constraints, self.path == "auto", self.scenarios)
            choice = Choice(radius, self.risk, window, rule.every)
        self._choice = choice._replace(last=window, uses=choice.uses - 1)
        return self.risk.with_radius(choice.radius)
