"""Reading a `Run` out of zipline's frame of results, once that is indexed by session."""

import math

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.report import records
from drsr_zipline.report.results import ledger
from drsr_zipline.report.results.run_data import Rule, Run


def sleeve_names(perf: pd.DataFrame) -> list[str]:
    """Return the names of the rules that ran on their own part of the capital."""
    names = records.rule_names(perf)
    return [name for name in names if records.read_info(perf, name)["settings"].get("capital")]


def read_run(perf: pd.DataFrame, label: str, only_rule: str | None = None) -> Run:
    """Return the run of the whole account, with its rules that are not sleeves, or that of `only_rule`."""
    all_names = records.rule_names(perf)
    sleeves = sleeve_names(perf)
    is_sleeve = only_rule in sleeves
    names = [only_rule] if only_rule else [name for name in all_names if name not in sleeves]
    rules = []
    for name in names:
        rule_label = label if len(names) == 1 else f"{label}: {name}"
        rules.append(_read_rule(perf, name, rule_label))

    run = _read_account(perf, label, names, is_sleeve=is_sleeve)
    if not rules:
        run.is_sum_of_sleeves = bool(sleeves)
        run.rows_per_year = ledger.sessions_per_year_if_always_open(perf)
        run.positions = ledger.month_end_weights(perf.loc[run.daily.index])
        return run

    run.rules = rules
    run.rows_per_year = rules[0].info.get("periods_per_year") or ledger.sessions_per_year_if_always_open(perf)
    run.notes += _warnings_and_caveats(perf, names)
    if not is_sleeve:
        run.is_mixed = len(all_names) > 1 or ledger.has_trades_outside(perf, rules[0].weights.columns)
    _add_baselines(run, perf, names)

    # A rule that is plain SAA or equal weights serves the other runs as a baseline. But it is judged as a
    # strategy if the account holds more than the rule, if it is a sleeve, or if it has further baselines.
    has_further_baselines = any(key.startswith(records.OWN) for key in run.stored_baselines)
    if not (run.is_mixed or is_sleeve or has_further_baselines):
        run.baseline_key = records.kind(rules[0].parts)
    return run


def _read_account(perf: pd.DataFrame, label: str, names: list[str], *, is_sleeve: bool) -> Run:
    """Return a run with the daily results that count and the notes on them, but as yet no rules."""
    if is_sleeve:
        daily, notes = _read_sleeve_daily(perf, names[0])
    else:
        daily, notes = ledger.read_daily(perf, names)

    # An account that holds only sleeves has no rule of its own, and starts with the first of them.
    fill_days = ledger.fill_days(perf)
    start = _end_of_warmup(perf, names or records.rule_names(perf), fill_days)
    daily = daily.loc[start:]
    first_return_day = daily["returns"].first_valid_index()
    daily = daily.loc[first_return_day:]

    is_usable = np.isfinite(daily["returns"])
    if not is_usable.any():
        raise InputError("These results hold no day with a return. Run the backtest over more dates.")
    if not is_usable.all():
        notes.append(f"Days with no finite return are left out: {(~is_usable).sum():,}.")
    if fill_days.empty and not daily["returns"].any():
        notes.append("It made no trades, so its returns are those of cash.")

    run = Run(label, daily[is_usable], warmup_days=len(perf) - len(daily), notes=notes)
    if "starting_cash" in perf:
        run.capital = float(perf["starting_cash"].iloc[0])
    return run


def _read_sleeve_daily(perf: pd.DataFrame, name: str) -> tuple[pd.DataFrame, list[str]]:
    """Return what `ledger.read_daily` does, with the sleeve's figures, or NaN, in place of the account's."""
    daily, notes = ledger.read_daily(perf, [name])
    daily = daily.assign(returns=perf[f"{name}_returns"], leverage=math.nan)
    if f"{name}_turnover" not in perf:
        # Only a rule's `summary` tells a sleeve's trades from the rest of the account's.
        return daily.assign(turnover=math.nan, costs=math.nan), []
    return daily, notes


def _end_of_warmup(perf: pd.DataFrame, names: list[str], fill_days: pd.DatetimeIndex) -> pd.Timestamp | None:
    """Return the first day when one of the rules could trade, or else that of the first trade, or None."""
    starts = []
    for name in names:
        live_days = ledger.live_days(perf, name)
        if len(live_days):
            starts.append(live_days[0])
    if starts:
        return min(starts)
    return fill_days[0] if len(fill_days) else None


def _warnings_and_caveats(perf: pd.DataFrame, names: list[str]) -> list[str]:
    """Return the rules' warnings and then their caveats. One that several rules share is given once."""
    warnings = []
    caveats = []
    for name in names:
        warnings += records.warnings(perf, name)
        caveats += records.caveats(perf, name)
    return [*dict.fromkeys(warnings), *dict.fromkeys(caveats)]


def _add_baselines(run: Run, perf: pd.DataFrame, names: list[str]) -> None:
    """Give the run the baselines of the first of its rules that stored any, and the notes on them."""
    owner = next((name for name in names if records.baselines(perf, name)), names[0])
    baselines_by_label = records.baselines(perf, owner)

    for key in records.keys(perf, owner):
        baseline = baselines_by_label.get(records.label(key))
        if baseline is not None and baseline["returns"].notna().any():
            # The baseline takes the run's days and benchmark. Its leverage was not saved.
            daily = run.daily.assign(leverage=math.nan, **baseline)
            run.stored_baselines[key] = daily.dropna(subset="returns")

        warnings_column = records.baseline_column(owner, key, "warnings")
        if warnings_column in perf:
            run.notes.append(perf[warnings_column].iloc[0])
        omission_column = records.baseline_column(owner, key, "omitted")
        if omission_column in perf:
            run.omitted_baselines[key] = perf[omission_column].iloc[0]

    run.nominal_returns = perf.get(records.baseline_column(owner, records.NOMINAL, "returns"))

    # Where the other orders were counted, `records.caveats` has said this already.
    if run.is_mixed and baselines_by_label and f"{owner}_other_orders" not in perf:
        run.notes.append(f"The account also traded outside the rule {owner!r}, and its baselines did not.")


def _read_rule(perf: pd.DataFrame, name: str, label: str) -> Rule:
    """Return what the rule of this name recorded."""
    info = records.read_info(perf, name)
    log = records.rebalances(perf, name)
    try:
        risk = records.shortfall_risk(perf, name)
    except InputError:
        risk = None  # the rest of the report does not need the loss

    if "lag" in info["settings"]:
        fill_delay = info["settings"]["lag"]  # a walk-forward states it
    else:
        first_decision = log.index[~log["status"].isin(records.IDLE)][:1]
        fills_on_the_same_day = first_decision.isin(ledger.live_days(perf, name)).any()
        fill_delay = 0 if fills_on_the_same_day else 1

    return Rule(
        label=label,
        info=info,
        log=log,
        weights=records.weights(perf, name),
        parts=records.parts(perf, name),
        risk=risk,
        fill_delay=fill_delay,
        returns=perf.get(f"{name}_returns"),
        saa_certificates=perf.get(records.baseline_column(name, "saa", "risk")),
    )
