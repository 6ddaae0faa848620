"""Running a cvxpy problem on Clarabel, under one group of settings after another.

No single group solves every program: under the defaults, many with exponential cones stall.
"""

import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import cvxpy as cp
import numpy as np

from drsr_zipline.errors import InputError

# Tighter than Clarabel's own defaults, since a proof is built from the multipliers and adds up their errors.
_BASE_SETTINGS = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-10, "max_threads": 1}

# What each attempt changes in those, in the order in which they are tried.
_ATTEMPT_SETTINGS: list[dict[str, float]] = [
    # Short steps without equilibration rescue most exponential-cone programs that stall under the defaults.
    {"max_step_fraction": 0.9, "equilibrate_enable": False},
    # Shorter steps still, to a smaller gap.
    {"max_step_fraction": 0.8, "equilibrate_enable": False, "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11},
    # Clarabel's own steps and equilibration.
    {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-12},
    # Many very short steps, with less regularisation.
    {"max_step_fraction": 0.6, "max_iter": 400, "static_regularization_constant": 1e-10},
    # For risks of hundreds of volatilities.
    {"tol_gap_abs": 1e-13, "tol_gap_rel": 1e-13, "tol_feas": 1e-14},
]

# About how many bytes cvxpy and Clarabel need, together, for each entry of a dense matrix.
_BYTES_PER_ENTRY = 400


def check_memory(entries: int) -> None:
    """Raise if a program with a dense matrix of this many entries cannot fit in memory.

    It must be refused beforehand, since Clarabel ends the whole process when it runs out of memory.
    """
    needed = entries * _BYTES_PER_ENTRY
    available = _memory_limit()
    if needed > available:
        raise InputError(
            f"This problem needs the conic solver, and about {needed / 1e9:.1f} GB where there are "
            f"{available / 1e9:.1f}. Use fewer rows or assets."
        )


def try_settings(problem: cp.Problem, seconds_left: Callable[[], float] = lambda: math.inf) -> Iterator[bool]:
    """Solve under each group of settings in turn, and yield whether that found a point.

    After True, the problem's variables and constraints hold the point and its multipliers. It may be
    inaccurate whatever the status says, so the caller checks it, and stops when satisfied. False means that
    Clarabel claims that there is no point. An attempt that ends in any other way yields nothing.
    """
    # These are the steps of `problem.solve`. That also warns of inaccuracy, and the filters that would
    # silence it are not thread-safe.
    with np.errstate(all="ignore"), _without_values(problem):
        data, chain, inverse_data = problem.get_problem_data(
            cp.CLARABEL, ignore_dpp=True, solver_opts={"accept_unknown": True}
        )

    for settings in _ATTEMPT_SETTINGS:
        options = _BASE_SETTINGS | settings | {"time_limit": seconds_left()}
        with np.errstate(all="ignore"):
            raw_solution = chain.solve_via_data(problem, data, solver_opts=options)
            solution = chain.invert(raw_solution, inverse_data)
            if solution.status in cp.settings.ERROR:
                continue
            problem.unpack(solution)

        if problem.status in cp.settings.SOLUTION_PRESENT:
            yield True
        elif problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            yield False


def _memory_limit() -> float:
    """Return the most bytes that this process can have, or infinity where that is unknown."""
    if sys.platform == "win32":
        return math.inf
    import resource  # Windows has no such module

    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    process_limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if process_limit > 0:  # -1 stands for no limit
        return min(physical, process_limit)
    return physical


@contextmanager
def _without_values(problem: cp.Problem) -> Iterator[None]:
    """Hide the variables' values within the block.

    cvxpy fails to compile `cvar` if they have any, and Clarabel needs no starting point.
    """
    saved = [(variable, variable.value) for variable in problem.variables()]
    for variable, _ in saved:
        variable.save_value(None)
    try:
        yield
    finally:
        for variable, value in saved:
            variable.save_value(value)
