"""The step that turns a market and an account into weights."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from drsr_zipline.decision.current_holdings import CurrentHoldings, place_holdings, read_held_weights
from drsr_zipline.decision.facts import Facts
from drsr_zipline.decision.mandate import ConstraintsArgument, SignalArgument, ask_mandate, check_mandate
from drsr_zipline.decision.optimizers import as_optimizer, call_solve, is_from_users_code
from drsr_zipline.decision.realised_returns import (
    add_realised,
    calibration_arguments,
    check_not_from_later,
    split_at_window_end,
)
from drsr_zipline.decision.record import Decision, join_note
from drsr_zipline.decision.shortlist import Shortlist
from drsr_zipline.decision.state import State
from drsr_zipline.decision.table import as_table, is_oldest_first, out_of_order
from drsr_zipline.errors import InfeasibleError, InputError, SolverError, WindowError
from drsr_zipline.inputs.numbers import check_count
from drsr_zipline.optimize.optimizer import swap_radius_choices
from drsr_zipline.typing import (
    ByAsset,
    Chooser,
    OnFailure,
    OnInfeasible,
    OnMissing,
    Record,
    Returns,
    SolutionLike,
    Status,
    Tickers,
)

# Reasons for solving nothing.
UNCHANGED = "the target function gave None"
ALL_ASIDE = "all of the capital is in holdings that cannot trade and have no window"
_NO_ASSET = "no asset is selected, has a full window and can be traded"
_NO_CAPITAL = "the algorithm's other positions and orders leave no capital"

_LEAST_CAPITAL = 1e-9  # as a share of the account; less is rounding error
_RETURNS_ALONE = Facts()


class _Answer(NamedTuple):
    """What came of asking the optimizer."""

    status: Status
    reason: str
    state: State
    solution: SolutionLike | None = None


class Policy:
    """Decides what to hold at one close. `Rebalancer`, `walk_forward` and the commands all decide through it.

    It remembers nothing that changes an answer: pass each decision's `state` to the next.

    Parameters
    ----------
    optimizer
        An `Optimizer`, or any function from a window of returns to weights.
    lookback
        The rows of returns in a window.
    on_infeasible : {"hold", "relax", "raise"}
        When no portfolio meets the constraints: keep the holdings, ease a limit to the best that can be
        reached, or raise the error.
    on_failure : {"hold", "raise"}
        When the solver fails, or this window's data cannot be used. A wrong configuration always raises.
    on_missing : {"fill", "exclude"}
        "fill" repairs short gaps and runs of equal closes, and takes no return today as a halt. "exclude"
        leaves out, and sells, an asset with any NaN in the window.
    """

    def __init__(
        self,
        optimizer: Chooser,
        *,
        lookback: int = 500,
        on_infeasible: OnInfeasible = "hold",
        on_failure: OnFailure = "hold",
        on_missing: OnMissing = "fill",
    ) -> None:
        solver = as_optimizer(optimizer)
        if solver is None:
            raise InputError(f"Policy needs an optimizer, such as Optimizer(risk), not {optimizer!r}.")
        if on_infeasible not in ("hold", "relax", "raise"):
            raise InputError(f"on_infeasible must be 'hold', 'relax' or 'raise', not {on_infeasible!r}.")
        if on_failure not in ("hold", "raise"):
            raise InputError(f"on_failure must be 'hold' or 'raise', not {on_failure!r}.")
        if on_missing not in ("fill", "exclude"):
            raise InputError(f"on_missing must be 'fill' or 'exclude', not {on_missing!r}.")
        self.optimizer = solver
        self.lookback = check_count(lookback, "lookback", least=2)
        self.on_infeasible = on_infeasible
        self.on_failure = on_failure
        self.on_missing = on_missing

    def __repr__(self) -> str:
        return (
            f"Policy({self.optimizer!r}, lookback={self.lookback}, on_infeasible={self.on_infeasible!r}, "
            f"on_failure={self.on_failure!r}, on_missing={self.on_missing!r})"
        )

    def decide(
        self,
        returns: Returns,
        *,
        holdings: ByAsset | None = None,
        realised: Returns | Mapping[Any, float] | None = None,
        state: State | None = None,
        alpha: SignalArgument = None,
        target: SignalArgument = None,
        constraints: ConstraintsArgument = (),
        frozen: Tickers = (),
        columns: pd.DataFrame | None = None,
        facts: Facts = _RETURNS_ALONE,
    ) -> Decision:
        """Choose the assets, fill their gaps, solve around any halted holding, and say what happened.

        Parameters
        ----------
        returns
            Simple returns, dates by assets, that end today. A day with no close is NaN, and the next return
            spans the gap. Rows before the window only tell a gap at its start from a new listing.
        holdings
            Today's weights, by ticker or in column order. By default all is cash.
        realised
            For a calibrated limit or radius: the portfolio's own returns since the last decision. If they
            have dates, earlier ones may be given again.
        state
            The last decision's. By default it is a fresh start.
        alpha, target
            Scores to maximise or weights to come near to, as for `Optimizer.solve`, or a function of the
            window that gives them. An asset with NaN is left out. A target function's None means no change.
        constraints
            Added to the optimizer's own, or a function of the window that gives them.
        frozen
            Tickers that cannot trade, although they have a close today.
        columns
            As for `Optimizer.solve`. An asset with no value in a column that a constraint needs is left out.
        facts
            Leave it out. Through it the package's own engines add what the returns cannot show.

        Raises
        ------
        InputError, InfeasibleError, SolverError
        """
        check_mandate(self.optimizer, alpha, target, constraints)
        table = _read_returns(returns)
        today = table.index[-1]
        held = read_held_weights(holdings, table.columns, facts)
        state = add_realised(_read_state(state, table.index), realised, table.index)
        if len(table) < self.lookback:
            reason = f"in cash until there are {self.lookback} rows"
            return Decision.idle(today, "warmup", reason, holdings=held.series(), state=state)

        # Which assets have a usable window, and all that the mandate needs of them?
        shortlist = Shortlist(table, self.lookback, self.on_missing, facts)
        mandate = ask_mandate(shortlist, alpha, target, constraints, columns=columns, universe=facts.universe)
        if mandate is None:
            return Decision.idle(today, "unchanged", UNCHANGED, holdings=held.series(), state=state)
        mandate.strike_off_lacking(shortlist, self.optimizer)
        usable_window = shortlist.window().returns
        warnings = mandate.warnings(usable_window.columns)

        # Which of them can trade?
        current = place_holdings(held, shortlist, frozen, facts)
        solve_window, repairs = shortlist.window()

        # Solve, or say why not.
        obstacle = _obstacle(current, facts)
        if obstacle:
            answer = _Answer("empty", obstacle, state)
        else:
            arguments = current.solve_arguments(facts.universe)
            arguments |= mandate.solve_arguments(solve_window.columns)
            answer = self._solve(solve_window, table.index, state, arguments)

        asset_notes = (*current.notes(), *shortlist.notes, *repairs)
        return Decision(
            date=today,
            assets=tuple(usable_window.columns.tolist()),
            status=answer.status,
            note=join_note(answer.reason, asset_notes, warnings),
            weights=_weights_after(answer, current),
            solution=answer.solution,
            state=answer.state,
            window=usable_window,
            reason=answer.reason,
            asset_notes=asset_notes,
            warnings=warnings,
        )

    def _solve(self, window: pd.DataFrame, rows: pd.Index, state: State, arguments: Record) -> _Answer:
        """Solve with what the state remembers, and return the answer with the next state."""
        counted, waiting = split_at_window_end(state.uncounted, window, rows)
        arguments = arguments | calibration_arguments(self.optimizer, state, counted)

        # The radius comes from the state alone, and the optimizer's own memory is left as it was.
        own_radii = swap_radius_choices(self.optimizer, state.radii)
        try:
            answer = self._ask_optimizer(window, state, arguments)
        finally:
            radii = swap_radius_choices(self.optimizer, own_radii)

        if answer.solution is None:
            return answer._replace(state=replace(state, radii=radii))
        limits = getattr(answer.solution, "limits", {})
        return answer._replace(state=State(limits=limits, radii=radii, uncounted=waiting, has_solved=True))

    def _ask_optimizer(self, window: pd.DataFrame, state: State, arguments: Record) -> _Answer:
        """Return the optimizer's solution, or why there is none. The state is as it was."""
        try:
            solution = call_solve(self.optimizer, window, relax=self.on_infeasible == "relax", **arguments)
        except (InfeasibleError, SolverError, InputError) as error:
            if not self._holds_after(error, state):
                raise
            status: Status = "infeasible" if isinstance(error, InfeasibleError) else "failed"
            return _Answer(status, str(error), state)
        return _Answer(_status_of(solution), _reason_of(solution), state, solution)

    def _holds_after(self, error: Exception, state: State) -> bool:
        """Tell whether to keep the holdings after this error, and not to raise it."""
        if isinstance(error, InfeasibleError):
            return self.on_infeasible != "raise"
        if isinstance(error, SolverError | WindowError):
            return self.on_failure == "hold"
        # Any other error of the package's is a wrong configuration. One from the user's own code has no such
        # class to go by, so it is put down to the window if that code has worked before.
        return self.on_failure == "hold" and state.has_solved and is_from_users_code(error)


def _read_returns(returns: Returns) -> pd.DataFrame:
    table = as_table(returns)
    if not len(table):
        raise InputError("The returns have no rows. Give those that end today.")
    if not is_oldest_first(table.index):
        raise out_of_order(table)
    return table


def _read_state(state: object, rows: pd.Index) -> State:
    if state is None:
        return State()
    if not isinstance(state, State):
        raise InputError(
            "state takes the last decision's `state`, or State.from_json(text), "
            f"not a {type(state).__name__}."
        )
    check_not_from_later(state, rows)
    return state


def _obstacle(current: CurrentHoldings, facts: Facts) -> str:
    """Return why there is nothing to solve, or an empty text if there is."""
    if not current.can_trade:
        return _NO_ASSET
    if not facts.has_capital:
        return _NO_CAPITAL
    if current.capital <= _LEAST_CAPITAL:
        return ALL_ASIDE
    return ""


def _weights_after(answer: _Answer, current: CurrentHoldings) -> pd.Series:
    """Return what to hold. With no solution the holdings are kept, but for those that no solve would keep."""
    if answer.solution is not None:
        return current.after_solving(answer.solution.weights)
    if answer.status == "empty":  # perhaps for an outage of data, which is no reason to sell everything
        return current.after_selling(~current.in_returns)
    return current.after_selling(~current.in_window)


def _status_of(solution: SolutionLike) -> Status:
    if solution.relaxed:
        return "relaxed"
    return "optimal" if getattr(solution, "optimal", True) else "unproven"


def _reason_of(solution: SolutionLike) -> str:
    texts = [solution.relaxed, *getattr(solution, "warnings", {}).values()]
    return " ".join(text for text in texts if text)
