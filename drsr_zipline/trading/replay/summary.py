"""The table that ends a backtest: the rule beside SAA and equal weights."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import click
import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset

from drsr_zipline.console import echo, printable
from drsr_zipline.errors import InputError, reason
from drsr_zipline.inputs.spacing import TRADING_DAYS
from drsr_zipline.optimize.optimizer import Optimizer
from drsr_zipline.report import records
from drsr_zipline.report.results import ledger
from drsr_zipline.report.results.ledger import sessions_of
from drsr_zipline.report.results.runs import open_rule, unique
from drsr_zipline.report.sections import promises
from drsr_zipline.report.stats import metrics
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.trading.account.sleeves import sleeves_of
from drsr_zipline.trading.replay.rerun import daily_results, replay
from drsr_zipline.trading.startup.parameters import switch
from drsr_zipline.typing import Chooser

_OUTCOMES = {
    "optimal": "solved",
    "unproven": "stopped by the time limit",
    "relaxed": "with a relaxed target",
    "infeasible": "held as infeasible",
    "failed": "held after a failed solve",
    "warmup": "in warm-up",
    "empty": "with no asset to trade",
    "unchanged": "left unchanged by the target",
}


class Finished(NamedTuple):
    """A rule after its run: its assets, its orders, and how to schedule the baseline of a key."""

    name: str
    algorithm: TradingAlgorithm
    title: str
    assets: set[Asset]
    risk: ShortfallRisk
    orders: set[str]
    is_sleeve: bool
    schedule: Callable[[str, Chooser | None], Callable[[pd.Timestamp], bool]]

    def replay(self, key: str, label: str, optimizer: Chooser | None = None) -> pd.DataFrame:
        return replay(partial(self.schedule, key, optimizer), self.algorithm, label)

    def daily(self, perf: pd.DataFrame, alone: bool = True) -> pd.DataFrame:
        """The daily results of an account, or of a sleeve in it."""
        if self.is_sleeve:
            perf = perf.assign(
                returns=perf[f"{self.name}_returns"], portfolio_value=perf[f"{self.name}_capital"]
            )
            for column, key in (("transactions", "order_id"), ("orders", "id")):
                if column in perf and not alone:
                    perf[column] = [
                        [each for each in day if each[key] in self.orders] for day in perf[column]
                    ]
        return daily_results(perf, self.algorithm)


def summarize(
    rule: Finished, perf: pd.DataFrame, target: Chooser | None, further: Mapping[str, Chooser] | None
) -> pd.DataFrame | None:
    """Backtest the baselines, add their daily results to `perf`, and print and return the table.

    It reports an error and does not raise it, because zipline saves `-o` only after `analyze` returns.
    The result is None when there is no table to show.
    """
    try:
        if not isinstance(further, Mapping | None):
            raise InputError('baselines takes optimizers or functions by label, as in {"HRP": hrp}.')
        return _summarize(
            rule, perf, [*[("Target", target)] * (target is not None), *(further or {}).items()]
        )
    except Exception as error:
        click.echo(f"No summary: {reason(error)} The backtest's results are unaffected.", err=True)
        return None


def _summarize(
    rule: Finished, perf: pd.DataFrame, further: list[tuple[str, Chooser | None]]
) -> pd.DataFrame | None:
    if "returns" not in perf:
        click.echo("No summary: this metrics set records no returns. Use `--metrics-set default`.")
        return None
    if rule.algorithm is None or rule.algorithm.data_portal is None:
        click.echo("No summary: schedule the rule in `initialize`, and call `summary` in `analyze`.")
        return None
    own = rule.daily(perf, alone=False)
    records.store_trading(perf, rule.name, own)
    if records.rebalances(perf, rule.name).empty:
        click.echo("No summary: no rebalance fell within the run. Use more dates or another schedule.")
        return None
    days = ledger.live_days(perf, rule.name)
    if days.empty:
        click.echo(
            f"No summary: the run ended before the rule could trade ({_outcomes(perf, rule.name)}). "
            "Use a later end or a shorter lookback."
        )
        return None

    parts = records.parts(perf, rule.name)
    label = records.BASELINES.get(records.kind(parts) or "", "DRSR")
    label += f" ({rule.name})" * (label == "DRSR" and rule.name != "drsr")
    runs = {label: own}
    records.store_other_orders(perf, rule.name, _other_orders(rule, perf))
    notes = [
        f"{label}: {_outcomes(perf, rule.name)}.",
        *records.warnings(perf, rule.name),
        *records.caveats(perf, rule.name),
    ]
    if switch("baselines"):
        notes += _add_baselines(rule, perf, runs, further)

    year = records.read_info(perf, rule.name)["periods_per_year"]
    table = metrics.table({run: daily.loc[days] for run, daily in runs.items()}, rule.risk, year)
    first, last = sessions_of(perf)[perf.index.get_indexer(days[[0, -1]])]
    dates = f"{first:%Y-%m-%d} to {last:%Y-%m-%d}, after costs. Sessions: {len(days):,}"
    dates += (
        f", at {year} a year" * (year != TRADING_DAYS)
        + f", leaving out {len(perf) - len(days):,} of warm-up."
    )
    echo(
        "\n".join(
            [
                "",
                printable(f"{label}: {rule.title}"),
                dates,
                "",
                metrics.as_text(table),
                "",
                *_promises(perf, rule.name, label),
                *map(printable, notes),
            ]
        )
    )
    return table


def _add_baselines(
    rule: Finished,
    perf: pd.DataFrame,
    runs: dict[str, pd.DataFrame],
    further: list[tuple[str, Chooser | None]],
) -> list[str]:
    """Run each baseline, add it to `runs` and to `perf`, and give the notes on them."""
    wanted: dict[str, Chooser | None] = dict.fromkeys(records.BASELINES)
    for label, optimizer in further:
        wanted[records.OWN + unique(str(label), [*runs, *map(records.label, wanted)])] = optimizer
    notes = []
    for key, optimizer in wanted.items():
        if (label := records.label(key)) not in runs:
            try:
                results = rule.replay(key, label, optimizer)
            except Exception as error:
                notes.append(f"{label} could not be run: {reason(error)}")
                records.store_omission(perf, rule.name, key, reason(error))
                continue
            runs[label] = rule.daily(results)
            warned = [f"{label}: {text}" for text in records.warnings(results, rule.name, at_start=False)]
            records.store_warnings(perf, rule.name, key, warned)
            notes += [f"{label}: {_outcomes(results, rule.name)}.", *warned]
            if isinstance(optimizer, Optimizer):
                notes.append(f"{label} was given any alpha, target and dated constraints of the rule.")
        records.store_baseline(perf, rule.name, key, runs[label])
    parts = records.parts(perf, rule.name)
    if "SAA" in runs and "ambiguity" in parts and len(parts) > 1:  # for the report, to tell the parts apart
        try:
            results = rule.replay(records.NOMINAL, "No ambiguity")
            records.store_baseline(perf, rule.name, records.NOMINAL, rule.daily(results))
        except Exception as error:
            notes.append(f"The strategy without its ambiguity set could not be run: {reason(error)}")
    return notes


def _promises(perf: pd.DataFrame, name: str, label: str) -> list[str]:
    """The table of the rule's limits, as promised and as realised, if it has any."""
    if records.rebalances(perf, name)["limits"].isna().all():
        return []
    run, rule = open_rule(perf, name, label)
    rows = [track.rows() for track in promises.tracks(run, rule)]
    return [promises.cells(pd.concat(rows)).iloc[:, :-1].to_string(), ""] if rows else []


def _outcomes(perf: pd.DataFrame, name: str) -> str:
    log = records.rebalances(perf, name)
    counts = log["status"].value_counts()
    text = "rebalances " + ", ".join(
        f"{counts[s]:,} {words}" for s, words in _OUTCOMES.items() if s in counts
    )
    return text + (f"; largest gap {log['gap'].max():.0e}" if log["gap"].notna().any() else "")


def _other_orders(rule: Finished, perf: pd.DataFrame) -> int:
    """Count the filled orders that are in the rule's results, although it did not send them."""
    fills = [fill for fills in perf.get("transactions", ()) for fill in fills]
    if rule.is_sleeve:
        sleeves_orders = set().union(*(sleeve.orders for sleeve in sleeves_of(rule.algorithm)))
        fills = [
            fill for fill in fills if fill["sid"] in rule.assets and fill["order_id"] not in sleeves_orders
        ]
    return len({fill["order_id"] for fill in fills} - rule.orders - {None})  # None closes a delisted position
