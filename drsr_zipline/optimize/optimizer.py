"""The optimizer, which chooses the weights on one window of returns."""

import copy
import math
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal

import cvxpy as cp
import pandas as pd

from drsr_zipline.errors import InfiniteRiskError, InputError
from drsr_zipline.inputs.numbers import check_number
from drsr_zipline.optimize.calibration import Calibration, LimitState
from drsr_zipline.optimize.constraints.base import Constraint, Setting, read_constraints
from drsr_zipline.optimize.costs import TradingCost
from drsr_zipline.optimize.cross_validation import CrossValidated
from drsr_zipline.optimize.formulation import WarmStart, certify, formulate, initial_guess
from drsr_zipline.optimize.measure import PAYOFF_NEEDS_FIXED_ROWS, Measure
from drsr_zipline.optimize.objectives import (
    BOTH_ALPHA_AND_TARGET,
    Maximize,
    Nearest,
    Objective,
    read_objective,
)
from drsr_zipline.optimize.radius_choice import RadiusChoice, split_choices
from drsr_zipline.optimize.review import (
    review_cost,
    review_holdings,
    review_solution,
    review_target,
    review_window,
)
from drsr_zipline.optimize.scenarios.base import ScenarioModel, apply_scenario_models, read_steps
from drsr_zipline.optimize.solution import Solution
from drsr_zipline.optimize.solver.feasibility import SolveOptions
from drsr_zipline.optimize.weights import read_holdings, read_weights
from drsr_zipline.risk.ambiguity.base import RadiusRule
from drsr_zipline.risk.ambiguity.empirical import Empirical
from drsr_zipline.risk.sample import Sample, read_sample
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import BenchmarkLike, Build, ByAsset, Probabilities, Record, Returns, Tickers
from drsr_zipline.warning import WarningMessage, collect_warnings, log_new_warnings, texts_by_kind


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

    # Defaults, for an optimizer that was pickled before it had these.
    _logged_warnings: frozenset[Hashable] = frozenset()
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
        if risk_aversion is not None:
            risk_aversion = check_number(risk_aversion, "risk_aversion", least=0)
        if time_limit != math.inf:
            time_limit = check_number(time_limit, "time_limit", least=0)
        self.risk = ShortfallRisk() if risk is None else risk
        self.constraints = read_constraints(constraints)
        self.maximize = maximize
        self.scenarios = read_steps(scenarios)
        self.cost = cost
        self.path = path
        self.risk_aversion = risk_aversion
        self.benchmark = benchmark
        self.payoff = payoff
        self.time_limit = time_limit
        self._check_arguments()

        # What it remembers of earlier solves. Only a kept radius changes an answer.
        self._start: WarmStart | None = None
        self._choices: tuple[RadiusChoice, ...] = ()

    def _check_arguments(self) -> None:
        if self.path not in ("auto", "conic"):
            raise InputError(f'path must be "auto" or "conic", not {self.path!r}.')
        if not isinstance(self.risk, ShortfallRisk):
            raise InputError(
                f"risk must be a ShortfallRisk, as in ShortfallRisk(ambiguity=...), not {self.risk!r}."
            )
        if not isinstance(self.cost, TradingCost | None):
            raise InputError(f"cost must be like TradingCost(0.001, holding_period=21), not {self.cost!r}.")
        # With no `maximize`, a risk aversion may be meant for the alpha that each solve is given.
        if self.maximize is not None:
            read_objective(self.maximize, self.risk_aversion)
        if self.payoff is not None and not callable(self.payoff):
            raise InputError(f"payoff must be a function of (weights, returns), not {self.payoff!r}.")
        if self.payoff and self.risk.ambiguity.moves_rows:
            raise InputError(PAYOFF_NEEDS_FIXED_ROWS.format(self.risk.ambiguity))

    def __repr__(self) -> str:
        arguments = [repr(self.risk), f"constraints={list(self.constraints)!r}"]
        if self.maximize is not None:
            arguments.append(f"maximize={_short_name(self.maximize)!r}")
        if self.scenarios:
            arguments.append(f"scenarios={list(self.scenarios)!r}")
        if self.cost:
            arguments.append(f"cost={self.cost!r}")
        if self.risk_aversion is not None:
            arguments.append(f"risk_aversion={self.risk_aversion:g}")
        if self.benchmark is not None:
            arguments.append("benchmark=...")
        if self.payoff is not None:
            arguments.append("payoff=...")
        return f"Optimizer({', '.join(arguments)})"

    def __copy__(self) -> "Optimizer":
        """Return a twin that remembers nothing of earlier solves."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _start=None, _choices=(), _logged_warnings=frozenset())
        return twin

    def __setstate__(self, state: Record) -> None:
        """Load a pickle. The first release kept one chosen radius, under another name."""
        vars(self).update(state)
        if "_choices" not in state:
            choice = vars(self).pop("_choice", None)
            self._choices = (choice,) if choice else ()

    def baseline(self) -> "Optimizer":
        """Return SAA: this loss, goal and limits, with no ambiguity, scenario model, cost or calibration."""
        twin = copy.copy(self)
        twin.risk = replace(self.risk, ambiguity=Empirical())
        twin.scenarios = ()
        twin.cost = None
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
            Ease a limit on the mean, risk or turnover that cannot be met, to the best that can.
        realised
            For a calibrated limit or radius: the portfolio's own returns so far, by date.
        previous
            The `limits` of the last solution. Calibration goes on from there, with the new returns.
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
        constraints = (*self.constraints, *read_constraints(constraints))
        deadline = time.monotonic() + self.time_limit
        options = SolveOptions(relax=relax, fast=self.path == "auto", deadline=deadline)

        with self._logging_warnings() as warnings:
            window = replace(read_sample(returns, probabilities, universe), columns=columns)
            review_window(window)
            scenarios = apply_scenario_models(self.scenarios, window)
            held = read_holdings(holdings, frozen, scenarios)
            risk = self._risk_with_radius(window, scenarios, constraints)
            setting = Setting.of(risk, scenarios, held, constraints, measure=self._measure)
            review_holdings(setting)

            calibration = Calibration(
                constraints, setting, realised, previous, calibrates_radius=self.risk.has_calibrated_radius
            )
            objective = self._objective(alpha, target, constraints, setting)
            solution = self._prove(setting, constraints, objective, calibration, options)
            review_solution(solution, setting, constraints)

        self._start = WarmStart.after(solution)
        return replace(solution, warnings=texts_by_kind(warnings.values()))

    def _prove(
        self,
        setting: Setting,
        constraints: Sequence[Constraint],
        objective: Objective,
        calibration: Calibration,
        options: SolveOptions,
    ) -> Solution:
        """Return the proven optimum, at the limits and the radius that calibration has in force.

        A calibrated radius may have grown until the risk is infinite. It is then narrowed, and tried again.
        """
        while True:
            calibrated = calibration.with_radius_in_force(setting)
            problem = calibration.apply(formulate(calibrated, constraints, objective, self.cost))
            review_cost(problem, calibrated)
            try:
                proof = objective.prove(problem, calibrated, initial_guess(self._start, calibrated), options)
                return certify(proof, calibrated, calibration)
            except InfiniteRiskError:
                if not calibration.narrow_radius():
                    raise

    @contextmanager
    def _logging_warnings(self) -> Iterator[dict[str, WarningMessage]]:
        """Collect a solve's warnings, and log the new ones even if it fails: they may be the reason."""
        with collect_warnings() as warnings:
            try:
                yield warnings
            finally:
                self._logged_warnings = log_new_warnings(warnings.values(), self._logged_warnings)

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
        """Return what this solve seeks: an alpha or a target takes the place of the optimizer's own goal."""
        if target is None:
            return read_objective(self.maximize if alpha is None else alpha, self.risk_aversion)
        if alpha is not None:
            raise InputError(BOTH_ALPHA_AND_TARGET)
        target_weights = read_weights(target, setting.sample, "The target")
        review_target(target_weights, constraints, setting)
        return Nearest(target_weights)

    def _risk_with_radius(
        self, window: Sample, scenarios: Sample, constraints: Sequence[Constraint]
    ) -> ShortfallRisk:
        """Return the optimizer's risk, with a number in place of any rule for its radius."""
        rule = self.risk.radius
        if not isinstance(rule, RadiusRule):
            return self.risk
        if not isinstance(rule, CrossValidated):
            return self.risk.with_radius(rule.choose(self.risk, scenarios))

        choice, other_choices = split_choices(self._choices, window)
        if choice is None or not choice.serves(self.risk, window):
            radius = rule.choose(
                self.risk,
                window,
                constraints,
                fast=self.path == "auto",
                steps=self.scenarios,
                measure=self._measure,
            )
            choice = RadiusChoice.made_for(radius, self.risk, window, uses=rule.every)
        self._choices = (choice.used_on(window), *other_choices)
        return self.risk.with_radius(choice.radius)


def swap_radius_choices(optimizer: object, choices: tuple[RadiusChoice, ...]) -> tuple[RadiusChoice, ...]:
    """Give an `Optimizer` these kept radii, and return those that it had. Any other optimizer keeps none."""
    if not isinstance(optimizer, Optimizer):
        return ()
    previous = optimizer._choices
    optimizer._choices = choices
    return previous


def pass_on_warm_start(source: object, optimizer: object) -> None:
    """Have an `Optimizer` start its next solve from the last answer of another, which saves time."""
    if isinstance(source, Optimizer) and isinstance(optimizer, Optimizer):
        optimizer._start = source._start


def _short_name(maximize: Maximize) -> str:
    """Name what an optimizer maximises, without printing a table of scores."""
    if isinstance(maximize, str):
        return maximize
    if callable(maximize) or isinstance(maximize, Objective):
        return getattr(maximize, "__name__", type(maximize).__name__)
    return "scores"
