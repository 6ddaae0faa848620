"""Proximal Newton steps, for divergences, mixtures, l2 balls and smooth losses. Each step solves

    minimise    t + cost(x) + d'Hd / 2    over d = (x, t) - current
    subject to  g_k'd + c_k + sum_i p_ki max(a_i'd + b_i, 0) + w ||x|| <= 0  for each nearly worst case k,
                x in the polytope

Under a cap on the risk, the goal takes the place of t, t is capped, and H is times the cap's multiplier.
Only the scenarios nearest a kink of the loss keep their hinge; the rest are linear in g. H is the curvature
of the set and of the loss. The multipliers bound the optimum from below, and the true risk of the answer
bounds it from above. From the previous window's answer, two or three steps close the gap. In a large
universe, most of the assets that sit at their lower bounds stay out of the active set.
"""

from dataclasses import replace

import numpy as np

from drsr_zipline.optimize.solver.clock import check_time
from drsr_zipline.optimize.solver.limits import Cap
from drsr_zipline.optimize.solver.methods.base import Method, form
from drsr_zipline.optimize.solver.methods.step import Model, step
from drsr_zipline.optimize.solver.problem import Problem
from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.optimize.solver.region import Region
from drsr_zipline.risk.surface import Reweighting, Worst
from drsr_zipline.typing import Array

_STEPS = 40
_BUNDLE = 60
_FEW = 30  # up to this many assets, the model holds them all
_INSIDE = 2e-9  # the steps come from above a cap, so they aim this far below


class Newton(Method):
    name = "newton"

    def takes(self, problem: Problem) -> bool:
        risk, cap = _risk(problem)
        if risk is None or not risk.closed_form or (risk.regulariser and risk.regulariser.order != 2):
            return False
        rest = [limit for limit in problem.limits if limit is not cap]
        return all(limit.writable for limit in rest) and (cap is None or problem.goal.writable)

    def solve(self, problem: Problem, proof: Proof, guess: Guess) -> None:
        (risk, cap), x, lower = _risk(problem), guess.x, problem.region.lower
        assert risk
        polytope, charged, others = form(
            replace(problem, limits=tuple(each for each in problem.limits if each is not cap)), x
        )
        t = polytope.add_variables(0.0, free=True)
        goal = problem.goal.write(polytope) if cap else None
        capped = polytope.add_rows(t, np.ones((1, 1)), np.array([cap.level - _INSIDE])).start if cap else 0
        slope = polytope.row(goal.positions, goal.values) if goal else polytope.row(t, np.ones(1))
        slope[[] if charged is None else charged] += 1
        model, weight, price = Model(polytope, slope, int(t[0]), min(proof.aim / 100, 1e-6)), 1.0, 0.0

        def merit(x: Array, worst: Worst) -> float:
            if cap:
                return problem.value(x) + price * max(worst.value - cap.level, 0)
            return worst.value + (problem.cost.evaluate(x)[0] if problem.cost else 0)

        gradient = problem.goal.evaluate(x)[1].slope if len(x) > _FEW else np.zeros(len(x))
        if len(x) > _FEW and guess.value is None and not lower.any():
            x = _concentrated(problem.region, gradient)
        worst = risk.worst_for(x, guess.value)
        mix, hinges, inside, stalled = (
            worst.cases[0],
            _first_hinges(risk, worst, x, lower),
            problem.allows(x),
            False,
        )
        bundle: list[Array] = []  # the worst cases of points that a step should not have gone to
        for _ in range(_STEPS):
            check_time()
            if not np.isfinite(worst.value):
                return
            if bundle and not risk.fixed:  # at a kink of the set, its curvature spoils the bound: go without
                cases = np.vstack([worst.cases, *bundle[-_BUNDLE:]])
                worst = Worst(worst.value, cases, None if stalled else worst.sensitivity)
                bundle.append(cases[0])
            inactive = _inactive(x - lower, gradient)
            if (
                found := step(risk, model, x, worst, mix, weight, hinges, inactive)
            ) is None and inactive.size:
                found = step(risk, model, x, worst, mix, weight, hinges, inactive[:0])
            if found is None:
                return
            y = problem.region.clip(found.x)
            y = y if (tidy := problem.region.without_dust(y)) is None else tidy  # as the proof will see it
            there = risk.worst_for(y, found.risk)
            mix = found.mix if there.sensitivity is None or len(worst.cases) > 1 else there.cases[0]
            slopes = risk.curve.slope(-(risk.points @ y) - there.value)
            slopes[found.rows] = found.slopes
            cut, penalties = risk.cut_along(mix, slopes, found.direction), others(found.multipliers)
            if cap and goal:
                weight = max(float(found.multipliers[capped]), 1e-12)
                cut, penalties = goal.cut(found.multipliers), [*penalties, cap.penalty(weight, cut)]
                price = max(2 * weight, price / 2)
            proof.bound(cut, penalties)
            gradient = sum((penalty.slope for penalty in penalties), cut.slope)
            best, value = merit(x, worst) if inside else np.inf, merit(y, there)
            if value - proof.lower <= max(proof.aim, 1e-7):
                proof.offer(y)
            if proof.gap <= max(proof.aim, 1e-7):  # rounding may allow no less
                return
            stalled = not stalled and best - found.value < 10 * proof.aim
            if value > best + 1e-9:  # the step outran the model: shorten it, and model more
                hinges = (
                    2 * hinges if risk.fixed or 20 * found.active > hinges or hinges < 8 * len(x) else hinges
                )
                bundle.append(found.mix)
                for _halving in range(6):
                    bundle.append(there.cases[0])
                    y = (x + y) / 2
                    there = risk.worst_for(y, worst.value)
                    if merit(y, there) < best:
                        break
            x, worst, inside = y, there, True
            if hinges < 2 * found.active:
                hinges = 3 * found.active


def _risk(problem: Problem) -> tuple[Reweighting | None, Cap | None]:
    """The risk to model: the goal, or else the first that has a cap."""
    if problem.goal.reweighting is problem.goal:
        return problem.goal.reweighting, None
    caps = (cap for limit in problem.limits if (cap := limit.cap) and cap.surface.reweighting is cap.surface)
    return next(((cap.surface.reweighting, cap) for cap in caps), (None, None))


def _first_hinges(risk: Reweighting, worst: Worst, x: Array, lower: Array) -> int:
    """Each free asset can hold one more scenario on a kink, and in a long window a step crosses many."""
    held, shorts = int(np.count_nonzero(x > lower + 1e-6)), int(np.count_nonzero(lower < 0))
    hinges = max(min(2 * held + 16, 80), 2 * shorts, len(risk.points) // 100)
    return hinges if risk.fixed or worst.sensitivity is not None else 2 * hinges  # no curvature holds it back


def _concentrated(region: Region, gradient: Array) -> Array:
    """A first guess that holds only the assets that add least to the risk, as many as their caps need."""
    order = gradient.argsort(kind="stable")
    caps = np.minimum(region.upper[order], region.net[1] / _FEW)
    x = np.empty(len(order))
    x[order] = np.clip(region.net[1] - (caps.cumsum() - caps), 0, caps)
    return x


def _inactive(height: Array, gradient: Array) -> np.ndarray:
    """The assets at their lower bounds, but for those most worth buying."""
    resting = np.flatnonzero(height <= 1e-7)
    return resting[gradient[resting].argsort(kind="stable")[max(_FEW, len(height) - len(resting)) :]]
