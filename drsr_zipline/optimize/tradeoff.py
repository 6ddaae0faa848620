"""Problems that weigh a reward against the risk: at a given aversion to it, or for the best ratio.

Means and risks here are as the solver has them: in units of the window's volatility, with risks over cash.
"""

from dataclasses import dataclass, replace

import numpy as np

from drsr_zipline.errors import InfeasibleError
from drsr_zipline.optimize.benchmark import read_benchmark
from drsr_zipline.optimize.constraints.base import Setting
from drsr_zipline.optimize.solver.feasibility import SolveOptions, prove
from drsr_zipline.optimize.solver.limits import Cap
from drsr_zipline.optimize.solver.problem import LimitSource, Problem
from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.optimize.solver.terms import Polyhedral, Sum
from drsr_zipline.typing import Array
from drsr_zipline.warning import warn

# Dividing a goal by the risk's weight magnifies the reward, and the solver's tolerances are absolute. So a
# problem is put in units of the risk only if that weight is above this.
_LEAST_RISK_WEIGHT = 0.01

_ZERO = 1e-6  # a mean or a risk within this of 0 counts as 0. It is the gap that a usual solve stops at.
_RATIO_AIM = 1e-8  # each solve's gap. It is tighter than usual, as the ratio's gap divides it by a risk.
_LEAST_IMPROVEMENT = 1e-9  # the search ends once a round raises the ratio by no more than this
_MAX_ROUNDS = 50  # only a safeguard, since Dinkelbach's method converges superlinearly
_RISK_RANGE = 100  # the gap leaves out portfolios whose risk is over this many times below the answer's


def add_risk_to_goal(problem: Problem, setting: Setting, aversion: float) -> Problem:
    """Return the problem of minimising goal(x) + cost(x) + aversion * risk(x), in the user's units."""
    risk_weight = aversion * setting.sample.scale / problem.unit  # in the units of the goal
    if not risk_weight:
        return problem

    slope = problem.goal.gradient
    if slope is not None and risk_weight > _LEAST_RISK_WEIGHT:
        # A linear goal can join the cost. That leaves a risk plus a cost, which the fast methods take.
        cost = problem.cost or Polyhedral.score(slope)
        cost_and_goal = replace(cost, slope=slope / risk_weight, rates=cost.rates / risk_weight)
        return replace(problem, goal=setting.surface, cost=cost_and_goal, unit=problem.unit * risk_weight)

    size = max(risk_weight, 1)  # dividing by it keeps the larger of the two terms at about 1
    goal = Sum([(1 / size, problem.goal), (risk_weight / size, setting.surface)])
    scaled_cost = replace(problem.cost, rates=problem.cost.rates / size) if problem.cost else None
    return replace(problem, goal=goal, cost=scaled_cost, unit=problem.unit * size)


def prove_best_ratio(problem: Problem, setting: Setting, guess: Guess, options: SolveOptions) -> Proof:
    """Find the greatest ratio of excess mean to risk, given the `problem` of the highest mean.

    The excess mean is the mean less any cost and any benchmark's mean. If one of the solves fails, its own
    proof is returned, for `certify` to report.
    """
    hurdle = _benchmark_mean(setting) / problem.unit
    options = options._replace(aim=_RATIO_AIM)

    safest = prove(replace(problem, goal=setting.surface, cost=None), guess, options)
    if not _is_solved(safest):
        return safest
    # That solve may have eased some limits. The others must keep to the same ones.
    problem = replace(problem, limits=safest.problem.limits, sources=safest.problem.sources)
    search = _RatioSearch(problem=problem, setting=setting, options=options, hurdle=hurdle, safest=safest)
    return search.run()


@dataclass
class _RatioSearch:
    """The search for the best ratio, once the portfolio of least risk is known."""

    problem: Problem  # of the highest mean after costs
    setting: Setting
    options: SolveOptions
    hurdle: float  # the benchmark's mean, or 0
    safest: Proof  # of the least risk

    def run(self) -> Proof:
        """Return the proof of the best ratio, after ruling out the cases in which there is none."""
        highest_mean = self._solve_from_safest(self.problem)
        if not _is_solved(highest_mean):
            return highest_mean
        best_excess_mean = -highest_mean.upper - self.hurdle
        if best_excess_mean <= _ZERO:
            return self._settle_for_least_risk(best_excess_mean)

        least_risk = self.safest.upper
        if least_risk < -_ZERO:
            riskless = self._solve_from_safest(_cap_risk_at_cash(self.problem, self.setting))
            if not _is_solved(riskless):
                return riskless
            if -riskless.upper - self.hurdle > _ZERO:  # after costs, it may earn nothing
                return self._settle_for_riskless(riskless)

        if least_risk > _ZERO and self._ratio_of(self.safest) > self._ratio_of(highest_mean):
            return self._improve(self.safest)
        return self._improve(highest_mean)

    def _improve(self, start: Proof) -> Proof:
        """Raise the ratio from that of `start` to the best, by Dinkelbach's method.

        With k the best ratio so far, each round maximises excess_mean(x) - k risk(x), and sets k to the
        answer's ratio. A proof that this maximum is at most d bounds every ratio by k + d / (the least risk).
        """
        best = start
        best_ratio = 0.0  # k
        best_risk = 1.0
        surplus_bound = np.inf  # d
        latest = start
        for _ in range(_MAX_ROUNDS):
            assert latest.x is not None
            risk = self._risk(latest.x)
            excess_mean = self._excess_mean(latest.x)
            if risk <= _ZERO or excess_mean <= (best_ratio + _LEAST_IMPROVEMENT) * risk:
                break
            best = latest
            best_ratio = excess_mean / risk
            best_risk = risk

            penalised = add_risk_to_goal(self.problem, self.setting, aversion=best_ratio)
            latest = prove(penalised, Guess(latest.x, risk), self.options)
            if not _is_solved(latest):
                return latest
            surplus_bound = -latest.lower * latest.problem.unit / self.problem.unit - self.hurdle

        # Near a riskless portfolio that earns nothing, such as the benchmark, a ratio is rounding error.
        least_risk = max(self.safest.lower, best_risk / _RISK_RANGE)
        gap = max(surplus_bound, 0) / least_risk
        return best.restated(self.problem, gap, self.safest, latest)

    def _settle_for_least_risk(self, best_excess_mean: float) -> Proof:
        """Handle the case of no positive ratio: raise, or under `relax` return the safest, with a note."""
        subject = "the best mean"
        if self.setting.measure.benchmark is not None:
            subject += " over the benchmark's"
        if self.problem.cost:
            subject += " after costs"
        best_mean = best_excess_mean * self.problem.unit
        cause = f'maximize="ratio" needs a positive mean, and {subject} is {best_mean:z.3g}'

        if not self.options.relax:
            raise InfeasibleError(f"{cause}. Change the constraints or the objective.")
        self.safest.relaxed = f"{self.safest.relaxed} {cause}: the least risk was chosen.".strip()
        return self.safest

    def _settle_for_riskless(self, riskless: Proof) -> Proof:
        """Return the highest mean at no more risk than cash, with a warning that the ratio has no bound.

        That is the portfolio which the best ratio tends to, as the least risk falls to 0. Its gap is in the
        mean.
        """
        warn(
            "ratio",
            'Some portfolios have less risk than cash on this window, so maximize="ratio" has no bound. It '
            "chose the highest mean among them. Expectile(0.9) seldom puts a risk below that of cash.",
        )
        return riskless.restated(self.problem, riskless.gap * self.problem.unit, self.safest, riskless)

    def _solve_from_safest(self, problem: Problem) -> Proof:
        """Solve a problem, starting from the portfolio of least risk."""
        assert self.safest.x is not None
        return prove(problem, Guess(self.safest.x, None), self.options)

    def _ratio_of(self, proof: Proof) -> float:
        """Return the ratio of excess mean to risk at a proof's weights."""
        assert proof.x is not None
        return self._excess_mean(proof.x) / max(self._risk(proof.x), _ZERO)

    def _excess_mean(self, weights: Array) -> float:
        """Return the mean return, less any cost and any benchmark's mean."""
        return -self.problem.value(weights) - self.hurdle

    def _risk(self, weights: Array) -> float:
        risk, _ = self.setting.surface.evaluate(weights)
        return risk


def _is_solved(proof: Proof) -> bool:
    """Tell whether a proof has weights that may be given to the user."""
    return proof.x is not None and proof.acceptable


def _benchmark_mean(setting: Setting) -> float:
    """Return the benchmark's mean return on the scenarios, unscaled, or 0 if there is no benchmark."""
    if setting.measure.benchmark is None:
        return 0.0
    benchmark = read_benchmark(setting.measure.benchmark, setting.sample)
    return float(setting.sample.probabilities @ benchmark.returns)


def _cap_risk_at_cash(problem: Problem, setting: Setting) -> Problem:
    """Return the problem among the portfolios that have no more risk than cash."""
    cap = Cap(setting.surface, level=0.0, unit=setting.sample.scale)
    source = LimitSource(
        'maximize="ratio"', can_relax=False, reachable=lambda miss: f"the least risk over cash is {miss:.3g}"
    )
    return replace(problem, limits=(*problem.limits, cap), sources=(*problem.sources, source))
