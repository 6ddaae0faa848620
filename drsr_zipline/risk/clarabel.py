"""Run a cvxpy problem on Clarabel, under one setting after another."""

import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import cvxpy as cp
import numpy as np

from drsr_zipline.errors import InputError

_TIGHT = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-10, "max_threads": 1}
# Short steps without equilibration rescue most exponential-cone programs that stall under the defaults.
_LADDER: list[dict[str, float]] = [
    {"max_step_fraction": 0.9, "equilibrate_enable": False},
    {"max_step_fraction": 0.8, "equilibrate_enable": False, "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11},
    {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-12},
    {"max_step_fraction": 0.6, "max_iter": 400, "static_regularization_constant": 1e-10},
    {"tol_gap_abs": 1e-13, "tol_gap_rel": 1e-13, "tol_feas": 1e-14},  # for risks of hundreds of volatilities
]
_BYTES = 400  # that cvxpy and Clarabel need for each entry of a dense matrix


def check_memory(entries: int) -> None:
    """Refuse a program that cannot fit: Clarabel ends the whole process when it runs out of memory."""
    if sys.platform == "win32":
        return
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    most = min(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), cap if cap > 0 else math.inf)
    if entries * _BYTES > most:
        raise InputError(
            f"This problem needs the conic solver, and about {entries * _BYTES / 1e9:.1f} GB where there are "
            f"{most / 1e9:.1f}. Use fewer rows or assets."
        )


def attempts(problem: cp.Problem, seconds_left: Callable[[], float] = lambda: math.inf) -> Iterator[bool]:
    """Solve under each setting, and yield whether it left a point (True) or claims there is none (False).

    A point may be inaccurate whatever the status says: the caller checks it and stops when satisfied.
    """
    # Not `problem.solve`, which warns of inaccuracy: the filters that would silence it are not thread-safe.
    with np.errstate(all="ignore"), _without_values(problem):
        data, chain, inverse = problem.get_problem_data(
            cp.CLARABEL, ignore_dpp=True, solver_opts={"accept_unknown": True}
        )
    for settings in _LADDER:
        options = _TIGHT | settings | {"time_limit": seconds_left()}
        with np.errstate(all="ignore"):
            answer = chain.invert(chain.solve_via_data(problem, data, solver_opts=options), inverse)
            if answer.status in cp.settings.ERROR:
                continue
            problem.unpack(answer)
        if problem.status in cp.settings.SOLUTION_PRESENT:
            yield True
        elif problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            yield False


@contextmanager
def _without_values(problem: cp.Problem) -> Iterator[None]:
    """Hide the variables' values. cvxpy fails on `cvar` if it has any, and Clarabel needs no start."""
    values = [(variable, variable.value) for variable in problem.variables()]
    for variable, _ in values:
        variable.save_value(None)
    try:
        yield
    finally:
        for variable, value in values:
            variable.save_value(value)
