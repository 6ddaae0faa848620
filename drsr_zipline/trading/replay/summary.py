"""The end of a backtest: run the baselines, add them to its results, and print the closing table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import click
import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset

from drsr_zipline.console import echo
from drsr_zipline.decision.optimizers import as_optimizer
from drsr_zipline.errors import InputError, error_sentence
from drsr_zipline.optimize.allocation import Untouched
from drsr_zipline.optimize.equal_weight import EqualWeight
from drsr_zipline.optimize.optimizer import Optimizer
from drsr_zipline.report import closing, records
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.trading.account.sleeves import sleeves_of
from drsr_zipline.trading.arguments import RuleSettings
from drsr_zipline.trading.replay.baseline_run import BaselineRun
from drsr_zipline.trading.replay.history import SAA, History
from drsr_zipline.trading.replay.rerun import daily_results, replay
from drsr_zipline.trading.rule_run import RuleRun
from drsr_zipline.trading.startup.parameters import is_switched_on
from drsr_zipline.typing import Chooser, Record
from drsr_zipline.wording import unused_name


@dataclass(frozen=True)
class FinishedRule:
    """A rule after its run.

    Attributes
    ----------
    title
        What it did, in words.
    listed_assets, used_assets
        The list of assets that it was given, if any, and those that were ever in a window.
    risk
        The risk by which it and its baselines are measured.
    """

    run: RuleRun
    history: History
    settings: RuleSettings
    title: str
    listed_assets: Sequence[str | Asset] | None
    used_assets: set[Asset]
    risk: ShortfallRisk
    has_target: bool

    def run_baseline(self, key: str, label: str, chooser: Chooser | None = None) -> pd.DataFrame:
        """Backtest one baseline, and return zipline's results.

        With no `chooser` it holds equal weights, unless the history has optimizers under its key.
        """
        optimizer = EqualWeight(self.risk) if chooser is None else as_optimizer(chooser, self.risk)
        if optimizer is None:
            raise InputError(f"A baseline is an optimizer or a function of the window, not {chooser!r}.")

        def start(algorithm: TradingAlgorithm) -> BaselineRun:
            return BaselineRun(
                algorithm,
                self.run.name,
                optimizer,
                self.settings,
                assets=self.listed_assets,
                history=self.history,
                key=key,
            )

        return replay(start, self.run.algorithm, label)

    def daily(self, perf: pd.DataFrame) -> pd.DataFrame:
        """Return the daily returns, turnover and costs of the account, or of the rule's sleeve in it."""
        if self.run.sleeve.share:
            name = self.run.name
            perf = perf.assign(returns=perf[f"{name}_returns"], portfolio_value=perf[f"{name}_capital"])
        return daily_results(perf, self.run.algorithm)

    def own_trades(self, perf: pd.DataFrame) -> pd.DataFrame:
        """Return the results without the orders and fills of others, if the rule is a sleeve."""
        if not self.run.sleeve.share:
            return perf
        own_orders = self.run.sleeve.orders
        perf = perf.copy()
        for column, id_field in (("transactions", "order_id"), ("orders", "id")):
            if column in perf:
                perf[column] = [
                    [item for item in day if item[id_field] in own_orders] for day in perf[column]
                ]
        return perf

    def count_other_orders(self, perf: pd.DataFrame) -> int:
        """Count the filled orders that are in the rule's results, although it did not send them."""
        fills: list[Record] = [fill for day in perf.get("transactions", ()) for fill in day]
        if self.run.sleeve.share:
            # A sleeve's results cover its own assets alone, and no order of another sleeve's.
            of_sleeves = set().union(*(sleeve.orders for sleeve in sleeves_of(self.run.algorithm)))
            fills = [fill for fill in fills if fill["sid"] in self.used_assets]
            fills = [fill for fill in fills if fill["order_id"] not in of_sleeves]
        order_ids = {fill["order_id"] for fill in fills} - {None}  # None closes a delisted position
        return len(order_ids - self.run.sleeve.orders)


def summarize(
    rule: FinishedRule | None, perf: pd.DataFrame, further: Mapping[str, Chooser] | None
) -> pd.DataFrame | None:
    """Backtest the baselines, add their daily results to `perf`, and print and return the table.

    It reports an error and does not raise it, because zipline saves `-o` only after `analyze` returns.
    The result is None when there is no table to show. `rule` is None if it never ran.
    """
    try:
        if not isinstance(further, Mapping | None):
            raise InputError('baselines takes optimizers or functions by label, as in {"HRP": hrp}.')
        if "returns" not in perf:
            click.echo("No summary: this metrics set records no returns. Use `--metrics-set default`.")
            return None
        if rule is None or rule.run.algorithm.data_portal is None:
            click.echo("No summary: schedule the rule in `initialize`, and call `summary` in `analyze`.")
            return None
        return _summarize(rule, perf, further or {})
    except Exception as error:
        click.echo(f"No summary: {error_sentence(error)} The backtest's results are unaffected.", err=True)
        return None


def _summarize(rule: FinishedRule, perf: pd.DataFrame, further: Mapping[str, Chooser]) -> pd.DataFrame | None:
    name = rule.run.name
    own_daily = rule.daily(rule.own_trades(perf))
    records.store_trading(perf, name, own_daily)
    obstacle = closing.why_no_table(perf, name)
    if obstacle:
        click.echo(f"No summary: {obstacle}")
        return None

    records.store_other_orders(perf, name, rule.count_other_orders(perf))
    label = closing.rule_label(perf, name)
    daily_by_label = {label: own_daily}
    notes = [
        f"{label}: {closing.count_statuses(perf, name)}.",
        *records.warnings(perf, name),
        *records.caveats(perf, name),
    ]
    if is_switched_on("baselines"):
        for key, chooser in _wanted_baselines(rule, label, further).items():
            notes += _add_baseline(rule, perf, daily_by_label, key=key, chooser=chooser)
        if "SAA" in daily_by_label:
            notes += _add_nominal(rule, perf)

    table = closing.performance(perf, name, daily_by_label, rule.risk)
    echo(closing.as_text(perf, name, table, title=rule.title, notes=notes))
    return table


def _wanted_baselines(
    rule: FinishedRule, rule_label: str, further: Mapping[str, Chooser]
) -> dict[str, Chooser | None]:
    """Return by key the usual baselines, the untouched target if there is one, and the user's."""
    labelled = list(further.items())
    if rule.has_target:
        labelled.insert(0, ("Target", Untouched(rule.risk)))
    wanted: dict[str, Chooser | None] = dict.fromkeys(records.BASELINES)
    for label, chooser in labelled:
        taken = [rule_label, *map(records.label, wanted)]
        wanted[records.OWN + unused_name(str(label), taken)] = chooser
    return wanted


def _add_baseline(
    rule: FinishedRule,
    perf: pd.DataFrame,
    daily_by_label: dict[str, pd.DataFrame],
    *,
    key: str,
    chooser: Chooser | None,
) -> list[str]:
    """Run one baseline, add it to `daily_by_label` and to `perf`, and return the notes on it."""
    name = rule.run.name
    label = records.label(key)
    if label in daily_by_label:  # the rule is that baseline itself
        records.store_baseline(perf, name, key, daily_by_label[label])
        return []
    try:
        results = rule.run_baseline(key, label, chooser)
    except Exception as error:
        records.store_omission(perf, name, key, error_sentence(error))
        return [f"{label} could not be run: {error_sentence(error)}"]

    daily_by_label[label] = rule.daily(results)
    warnings = [f"{label}: {text}" for text in records.warnings(results, name, at_start=False)]
    records.store_warnings(perf, name, key, warnings)
    records.store_baseline(perf, name, key, daily_by_label[label])
    if key == SAA:
        records.store_saa_certificates(perf, name, results)
    notes = [f"{label}: {closing.count_statuses(results, name)}.", *warnings]
    if isinstance(chooser, Optimizer):
        notes.append(f"{label} was given any alpha, target and dated constraints of the rule.")
    return notes


def _add_nominal(rule: FinishedRule, perf: pd.DataFrame) -> list[str]:
    """Store the strategy without its ambiguity set, so that a report can tell its parts apart."""
    name = rule.run.name
    parts = records.parts(perf, name)
    if "ambiguity" not in parts or len(parts) == 1:
        return []
    try:
        results = rule.run_baseline(records.NOMINAL, "No ambiguity")
        records.store_baseline(perf, name, records.NOMINAL, rule.daily(results))
    except Exception as error:
        return [f"The strategy without its ambiguity set could not be run: {error_sentence(error)}"]
    return []
