"""What the solves add to a daily zipline backtest. `speed.py` runs this."""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from cases import RADIUS
from timing import Row, timed

import drsr_zipline as dz


def _backtest(optimizer: Any, end: str) -> tuple[int, float]:
    """The number of decisions, and the seconds of the whole run."""
    from zipline import run_algorithm

    rule = dz.Rebalancer(optimizer, on_infeasible="raise", on_failure="raise")
    dates = pd.Timestamp("2018-01-02"), pd.Timestamp(end)
    seconds = timed(run_algorithm, *dates, lambda _context: rule.schedule(), 1e7, bundle="drsr-example")[1]
    return rule.counts["optimal"], seconds


_PLAIN = """
from zipline.api import date_rules, order_target_percent, schedule_function

def initialize(context):
    context.assets = context.asset_finder.retrieve_all(context.asset_finder.equities_sids)
    schedule_function(rebalance, date_rules.month_start())

def rebalance(context, data):
    for asset in context.assets:
        order_target_percent(asset, 1 / len(context.assets))
"""


def _command(*arguments: str) -> float:
    """The CPU time of a `zipline run`."""
    before = sum(os.times()[2:4])
    subprocess.run([sys.executable, "-m", "zipline", "run", *arguments], check=True, capture_output=True)
    return sum(os.times()[2:4]) - before


def rows(quick: bool) -> Iterator[Row]:
    from drsr_zipline.cli import main

    risk, end = dz.ShortfallRisk(ambiguity=dz.Kantorovich(RADIUS)), "2018-06-29" if quick else "2020-12-31"
    with tempfile.TemporaryDirectory() as root, mock.patch.dict(os.environ, ZIPLINE_ROOT=root):
        with contextlib.redirect_stdout(sys.stderr):
            main(["setup"], standalone_mode=False)
        _backtest(dz.EqualWeight(), "2018-01-10")  # the first run builds the calendar
        pairs = [
            (_backtest(dz.Optimizer(risk), end), _backtest(dz.EqualWeight(), end))
            for _ in range(1 if quick else 3)
        ]
        whole = _command("-f", str(Path(__file__).parents[1] / "strategies" / "drsr_kantorovich.py"))
        plain = _command(
            "-t", _PLAIN, "-bdrsr-example", "-s2005-01-03", "-e2022-12-28", "--no-benchmark", "-o", os.devnull
        )
    name = "`drsr_kantorovich.py` with baselines, CPU time"
    yield Row(
        name, whole, plain, f"{whole / plain:.2f}x a plain algorithm", "at most 1.8x", whole <= 1.8 * plain
    )
    (days, ours), (_, equal) = np.mean(pairs, axis=0)
    name, note = "daily zipline backtest, Kantorovich l1", f"{days:.0f} rebalances; start-up not counted"
    yield Row(
        name, ours, equal, f"{ours / equal:.2f}x equal weights", "at most 1.5x", ours <= 1.5 * equal, note
    )
