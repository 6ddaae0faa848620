"""Saved results, opened into the few series that a report needs."""

import math
import os
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from drsr_zipline.backtest.result import WalkForward
from drsr_zipline.errors import InputError
from drsr_zipline.report import records
from drsr_zipline.report.results import ledger
from drsr_zipline.report.results.plain import as_results, is_plain
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import FilePath, Labelled, Record

Result: TypeAlias = Labelled | WalkForward | FilePath
Results: TypeAlias = Result | Sequence[Result] | Mapping[str, Result]

_REMEDY = "Give a file written by `zipline run -o`."


@dataclass(eq=False)
class Rule:
    """What one Rebalancer recorded. `risk` is None if its loss cannot be rebuilt."""

    label: str
    info: Record
    log: pd.DataFrame
    weights: pd.DataFrame
    risk: ShortfallRisk | None
    fill_delay: int  # sessions from a decision to its fills
    parts: set[str]  # see `records.parts`
    returns: pd.Series | None = None  # its own, if it recorded them

    def firsts(self, decisions: pd.Index, days: pd.Index) -> np.ndarray:
        """For each decision, the first of `days` on which its weights earn: the one after they fill."""
        before = self.info["settings"].get("lag", 0) * (
            decisions < days[0]
        )  # a walk-forward omits those rows
        return days.searchsorted(decisions, side="right") + self.fill_delay - before


@dataclass(eq=False)
class Run:
    """One account: a backtest, or a baseline stored inside one."""

    label: str
    daily: pd.DataFrame  # returns, turnover, costs, leverage and benchmark by date, after the warm-up
    source: str = ""
    kind: str | None = None  # its key in `records.BASELINES`, if it is a baseline
    rules: list[Rule] = field(default_factory=list)
    stored: dict[str, pd.DataFrame] = field(default_factory=dict)  # its own baselines, by kind
    omitted: dict[str, str] = field(default_factory=dict)  # why one could not be replayed, by kind
    nominal: pd.Series | None = None  # its returns with no ambiguity and all else kept
    year: int | None = None  # the sessions in a year of its calendar, if it recorded them
    positions: pd.DataFrame | None = None  # weights held, for an algorithm with no rule
    warmup: int = 0
    capital: float = math.nan
    mixed: bool = False  # the account holds more than one rule's portfolio
    plain: bool = False  # it did not come from zipline
    of_sleeves: bool = False  # the account is the sum of sleeves, which are judged in its place
    notes: list[str] = field(default_factory=list)


def open_runs(results: Results) -> tuple[list[Run], dict[str, str]]:
    """The runs that could be opened, and by label why the others could not."""
    runs, failures = [], {}
    for label, given in labelled(results).items():
        try:
            result = _load(given)
            perf = _frame(as_results(result) if is_plain(result) else result)
            found = [_open(label, perf), *(_open(f"{label}: {name}", perf, name) for name in _sleeves(perf))]
            for run in found:
                run.source = Path(given).name if isinstance(given, str | os.PathLike) else ""
                run.plain = is_plain(result)
            runs += found
        except InputError as error:
            failures[label] = str(error)
        except Exception as error:  # a frame may hold anything, and one must not lose the others
            failures[label] = f"These results cannot be read ({type(error).__name__}: {error}). {_REMEDY}"
    return runs, failures


def open_rule(perf: pd.DataFrame, name: str, label: str) -> tuple[Run, Rule]:
    """One rule of some results, with the baselines that it stored."""
    run = _open(label, _frame(perf), name)
    return run, run.rules[0]


def unique(label: str, taken: Collection[str]) -> str:
    """The label, numbered if it is taken."""
    found, number = label, 1
    while found in taken:
        number += 1
        found = f"{label} ({number})"
    return found


def labelled(results: Results) -> dict[str, Result]:
    if isinstance(results, Mapping):
        pairs = [(str(label), result) for label, result in results.items()]
    else:
        items: list[Any] = list(results) if isinstance(results, list | tuple) else [results]
        paths = [Path(item) if isinstance(item, str | os.PathLike) else Path("Strategy") for item in items]
        stems = Counter(path.stem for path in paths)
        names = [
            path.stem if stems[path.stem] == 1 else Path(path.parent.name, path.stem).as_posix()
            for path in paths
        ]
        pairs = [(str(name), item) for name, item in zip(names, items, strict=True)]
    found: dict[str, Result] = {}
    for label, result in pairs:
        found[unique(label, found)] = result
    return found


def _load(result: Result) -> object:
    if not isinstance(result, str | os.PathLike):
        return result
    try:
        return pd.read_pickle(Path(result))  # a Path, or pandas would fetch a URL
    except FileNotFoundError:
        raise InputError(f"There is no file {result}. {_REMEDY}") from None
    except Exception as error:
        raise InputError(
            f"{result} cannot be opened as a pickle ({type(error).__name__}: {error}). {_REMEDY}"
        ) from error


def _frame(result: object) -> pd.DataFrame:
    """The results, indexed by session."""
    if not isinstance(result, pd.DataFrame):
        raise InputError(f"This is a {type(result).__name__}, not a backtest's DataFrame. {_REMEDY}")
    if "returns" not in result or not isinstance(result.index, pd.DatetimeIndex):
        raise InputError("There is no `returns` column by date. Run zipline with its default metrics set.")
    perf = result.set_axis(ledger.sessions_of(result).rename("date")).sort_index()
    if perf.index.has_duplicates or perf.index.hasnans:
        raise InputError(f"Some dates are missing or repeated, and a report needs one row a day. {_REMEDY}")
    return perf


def _sleeves(perf: pd.DataFrame) -> list[str]:
    return [
        name for name in records.rule_names(perf) if records.read_info(perf, name)["settings"].get("capital")
    ]


def _open(label: str, perf: pd.DataFrame, only: str | None = None) -> Run:
    """The account, without the rules that are sleeves; or `only` one rule."""
    every, sleeves = records.rule_names(perf), _sleeves(perf)
    names = [only] if only else [name for name in every if name not in sleeves]
    rules = [_rule(perf, name, label if len(names) == 1 else f"{label}: {name}") for name in names]
    daily, notes = ledger.daily(perf, names)
    if only in sleeves:
        daily = daily.assign(returns=perf[f"{only}_returns"], leverage=math.nan)
        if f"{only}_turnover" not in perf:  # only `summary` tells its trades from the account's
            daily, notes = daily.assign(turnover=math.nan, costs=math.nan), []
    fills = ledger.fill_days(perf)
    starts = [day for name in names or every for day in ledger.live_days(perf, name)[:1]] or list(fills[:1])
    daily = daily.loc[min(starts, default=None) :]
    daily = daily.loc[daily["returns"].first_valid_index() :]
    usable = np.isfinite(daily["returns"])
    if not usable.any():
        raise InputError("These results hold no day with a return. Run the backtest over more dates.")
    if not usable.all():
        notes.append(f"Days with no finite return are left out: {(~usable).sum():,}.")
    if fills.empty and not daily["returns"].any():
        notes.append("It made no trades, so its returns are those of cash.")

    run = Run(label, daily[usable], rules=rules, warmup=len(perf) - len(daily), notes=notes)
    run.of_sleeves = bool(sleeves) and not rules
    if "starting_cash" in perf:
        run.capital = float(perf["starting_cash"].iloc[0])
    if not rules:
        run.year = _round_the_clock(perf)
        run.positions = ledger.month_end_weights(perf.loc[run.daily.index])
        return run
    run.year = rules[0].info.get("periods_per_year") or _round_the_clock(perf)
    notes += dict.fromkeys(note for name in names for note in records.warnings(perf, name))
    notes += dict.fromkeys(note for name in names for note in records.caveats(perf, name))
    run.mixed = only not in sleeves and (
        len(every) > 1 or ledger.traded_outside(perf, rules[0].weights.columns)
    )
    owner = next((name for name in names if records.baselines(perf, name)), names[0])
    stored = records.baselines(perf, owner)
    for kind in records.keys(perf, owner):
        if (title := records.label(kind)) in stored and stored[title]["returns"].notna().any():
            run.stored[kind] = run.daily.assign(leverage=math.nan, **stored[title]).dropna(subset="returns")
        notes += list(perf.get(f"{owner}_baseline_{kind}_warnings", ()))[:1]
        if f"{owner}_baseline_{kind}_omitted" in perf:
            run.omitted[kind] = perf[f"{owner}_baseline_{kind}_omitted"].iloc[0]
    run.nominal = perf.get(f"{owner}_baseline_{records.NOMINAL}_returns")
    if run.mixed and stored and f"{owner}_other_orders" not in perf:  # which has its own caveat
        notes.append(f"The account also traded outside the rule {owner!r}, and its baselines did not.")
    judged = only in sleeves or any(kind.startswith(records.OWN) for kind in run.stored)
    run.kind = None if run.mixed or judged else records.kind(rules[0].parts)
    return run


def _round_the_clock(perf: pd.DataFrame) -> int | None:
    """A market with no night has no holidays either, which a few months of dates would not show."""
    if not {"period_open", "period_close"} <= set(perf.columns):
        return None
    if (perf["period_close"] - perf["period_open"]).min() < np.timedelta64(1430, "m"):
        return None
    return 365 if perf.index.dayofweek.nunique() > 5 else 261


def _rule(perf: pd.DataFrame, name: str, label: str) -> Rule:
    info, log = records.read_info(perf, name), records.rebalances(perf, name)
    try:
        risk = records.shortfall_risk(perf, name)
    except InputError:
        risk = None
    live = ledger.live_days(perf, name)
    first = log.index[~log["status"].isin(records.IDLE)][:1]
    delay = info["settings"].get("lag", int(not first.isin(live).any()))
    return Rule(
        label,
        info,
        log,
        records.weights(perf, name),
        risk,
        delay,
        records.parts(perf, name),
        perf.get(f"{name}_returns"),
    )
