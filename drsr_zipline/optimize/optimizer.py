"""Choose the weights."""

import copy
import math
import time
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import cvxpy as cp
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.numbers import check_number
from drsr_zipline.optimize.calibration import Calibration, LimitState
from drsr_zipline.optimize.constraints.base import Constraint, Setting, read_constraints
from drsr_zipline.optimize.costs import TradingCost
from drsr_zipline.optimize.cross_validation import CrossValidated, RadiusChoice, choice_for
from drsr_zipline.optimize.formulation import WarmStart, certify, formulate, guess
from drsr_zipline.optimize.measure import MOVES_ROWS, Measure
from drsr_zipline.optimize.objectives import ALPHA_OR_TARGET, Maximize, Nearest, Objective, read_objective
from drsr_zipline.optimize.review import (
    review_cost,
    review_holdings,
    review_solution,
    review_target,
    review_window,
)
from drsr_zipline.optimize.scenarios.base import ScenarioModel, model, read_steps
from drsr_zipline.optimize.solution import Solution
from drsr_zipline.optimize.solver.feasibility import SolveOptions
from drsr_zipline.optimize.weights import read_holdings, read_weights
from drsr_zipline.risk.ambiguity.base import RadiusRule
from drsr_zipline.risk.ambiguity.empirical import Empirical
from drsr_zipline.risk.sample import Sample, read_sample
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import BenchmarkLike, Build, ByAsset, Probabilities, Record, Returns, Tickers
from drsr_zipline.warning import collect_warnings, log_new_warnings, texts_by_kind


class Optimizer:
    """Finds the portfolio of least risk (5.66), or the best one within a risk budget (4.59).

    Parameters
    ----------
    risk
        By default `ShortfallRisk()`.
    constraints
        Portfolios are long-only and fully invested unless one of these says otherwise.
    maximize
        Instead of minimising the risk, maximise "mean", "ratio" (the mean over the risk over cash), scores by
        ticker, or the concave cvxpy expression that a function of (weights, returns) builds.
    risk_aversion
        Take this many times the risk off what is maximised. Or cap the risk with `MaxRisk`.
    benchmark
        Weights by ticker, "equal", or a Series of returns by date. The risk is then that of the return over
        it.
    payoff
        A function of (weights, returns) that gives the portfolio's return in each row, as a concave cvxpy
        vector.
    time_limit
        Seconds after which a search under `MaxPositions` or `MinPosition` gives its best portfolio and its
        gap.
    scenarios
        Scenario models, such as `ShrinkMeans()`, that are applied to each window in this order.
    cost
        A `TradingCost`, charged against the holdings that `solve` is given.
    path
        "auto" tries the fast methods first, starting from the previous solve's answer. "conic" skips them.
    """

    _said: frozenset[Hashable] = frozenset()  # the warnings given so far
    # For an optimizer that was pickled before it had these.
    risk_aversion: float | None = None
    benchmark: BenchmarkLike | None = None
    payoff: "Build | None" = None
    time_limit: float = 50.0

    def __init__(
        self,
        risk: ShortfallRisk | None = None,
        constraints: Constraint | Iterable[Constraint] = (),
        *,
        maximize: Maximize | None = None,
        scenarios: ScenarioModel | Iterable[ScenarioModel] = (),
        cost: TradingCost | None = None,
        path: Literal["auto", "conic"] = "auto",
        risk_aversion: float | None = None,
        benchmark: BenchmarkLike | None = None,
        payoff: Callable[[cp.Variable, pd.DataFrame], cp.Expression] | None = None,
        time_limit: float = 50.0,
    ) -> None:
        self.risk = ShortfallRisk() if risk is None else risk
        self.constraints = read_constraints(constraints)
        self.maximize, self.path = maximize, path
        self.scenarios, self.cost = read_steps(scenarios), cost
        self._start: WarmStart | None = None
        self._choices: tuple[RadiusChoice, ...] = ()
        if path not in ("auto", "conic"):
            raise InputError(f'path must be "auto" or "conic", not {path!r}.')
        if not isinstance(self.risk, ShortfallRisk):
            raise InputError(
                f"risk must be a ShortfallRisk, as in ShortfallRisk(ambiguity=...), not {risk!r}."
            )
        if not isinstance(cost, TradingCost | None):
            raise InputError(f"cost must be like TradingCost(0.001, holding_period=21), not {cost!r}.")
        self.risk_aversion = (
            None if risk_aversion is None else check_number(risk_aversion, "risk_aversion", 0)
        )
        self.benchmark, self.payoff = benchmark, payoff
        self.time_limit = math.inf if time_limit == math.inf else check_number(time_limit, "time_limit", 0)
        read_objective(maximize, None if maximize is None else risk_aversion)
        if not (payoff is None or callable(payoff)):
            raise InputError(f"payoff must be a function of (weights, returns), not {payoff!r}.")
        if payoff and self.risk.ambiguity.moves_rows:
            raise InputError(MOVES_ROWS.format(self.risk.ambiguity))

    def __repr__(self) -> str:
        name = getattr(self.maximize, "__name__", type(self.maximize).__name__)
        named = callable(self.maximize) or isinstance(self.maximize, Objective)
        goal = self.maximize if isinstance(self.maximize, str) else name if named else "scores"
        options = "" if self.maximize is None else f", maximize={goal!r}"
        options += f", scenarios={list(self.scenarios)!r}" if self.scenarios else ""
        options += f", cost={self.cost!r}" if self.cost else ""
        options += f", risk_aversion={self.risk_aversion:g}" if self.risk_aversion is not None else ""
        options += ", benchmark=..." * (self.benchmark is not None)
        options += ", payoff=..." * (self.payoff is not None)
        return f"Optimizer({self.risk!r}, constraints={list(self.constraints)!r}{options})"

    def __copy__(self) -> "Optimizer":
        """A twin that remembers nothing of earlier solves."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _start=None, _choices=(), _said=frozenset())
        return twin

    def __setstate__(self, state: Record) -> None:
        vars(self).update(state)
        if "_choices" not in state:  # it was pickled when it kept one radius, for any assets
            choice = vars(self).pop("_choice", None)
            self._choices = (choice._replace(assets=frozenset(choice.last.assets)),) if choice else ()

    def baseline(self) -> "Optimizer":
        """SAA: the same loss, limits and goal, with no ambiguity, scenario model, cost or calibration."""
        twin = copy.copy(self)
        twin.risk, twin.scenarios, twin.cost = replace(self.risk, ambiguity=Empirical()), (), None
        twin.constraints = tuple(constraint.uncalibrated() for constraint in self.constraints)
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
        realised: Returns | None = None,
        previous: Mapping[str, LimitState] | None = None,
        constraints: Constraint | Iterable[Constraint] = (),
        target: ByAsset | None = None,
        columns: pd.DataFrame | None = None,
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
        realised
            For a calibrated limit: the portfolio's own returns so far, by date.
        previous
            The `limits` of the last solution. A calibrated limit goes on from there, with the new returns.
        constraints
            Added to the optimizer's own, for this solve only.
        target
            Weights to come as near to as the constraints allow, in place of the optimizer's own objective.
            An asset that they leave out has a target of 0.
        columns
            Tickers by columns, for a `GroupLimits` or `FactorLimits` that names a column.

        Raises
        ------
        InputError, InfeasibleError, SolverError
        """
        with collect_warnings() as warnings:
            try:
                window = replace(read_sample(returns, probabilities, universe), columns=columns)
                review_window(window)
                constraints = (*self.constraints, *read_constraints(constraints))
                search = SolveOptions(relax, self.path == "auto", deadline=time.monotonic() + self.time_limit)
                scenarios = model(self.scenarios, window)
                held = read_holdings(holdings, frozen, scenarios)
                risk = self._risk_on(window, scenarios, constraints)
                setting = Setting.of(risk, scenarios, held, constraints, self._measure)
                review_holdings(setting)
                objective = self._objective(alpha, target, constraints, setting)
                calibration = Calibration(constraints, setting, realised, previous)
                problem = calibration.apply(formulate(setting, constraints, objective, self.cost))
                review_cost(problem, setting)
                proof = objective.prove(problem, setting, guess(self._start, setting), search)
                solution = certify(proof, setting, calibration)
                review_solution(solution, setting, constraints)
            finally:
                self._said = log_new_warnings(warnings.values(), self._said)
        self._start = WarmStart.after(solution)
        return replace(solution, warnings=texts_by_kind(warnings.values()))

    @property
    def _measure(self) -> Measure:
        return Measure(self.benchmark, self.payoff)

    def _objective(
        self,
        alpha: ByAsset | None,
        target: ByAsset | None,
        constraints: Sequence[Constraint],
        setting: Setting,
    ) -> Objective:
        if target is None:
            return read_objective(self.maximize if alpha is None else alpha, self.risk_aversion)
        if alpha is not None:
            raise InputError(ALPHA_OR_TARGET)
        review_target(weights := read_weights(target, setting.sample, "The target"), constraints, setting)
        return Nearest(weights)

    def _risk_on(self, window: Sample, scenarios: Sample, constraints: Sequence[Constraint]) -> ShortfallRisk:
        """The risk, with a number for its radius."""
        if not isinstance(rule := self.risk.radius, RadiusRule):
            return self.risk
        if not isinstance(rule, CrossValidated):
            return self.risk.with_radius(rule.choose(self.risk, scenarios))
        choice, others = choice_for(self._choices, window)
        if choice is None or not choice.holds_for(self.risk, window):
            radius = rule.choose(
                self.risk, window, constraints, self.path == "auto", self.scenarios, self._measure
            )
            choice = RadiusChoice(radius, self.risk, window, rule.every, frozenset(window.assets))
        self._choices = (choice._replace(last=window, uses=choice.uses - 1), *others)
        return self.risk.with_radius(choice.radius)
