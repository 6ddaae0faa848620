"""An empty zipline folder for each test, and backtests in it."""

import numpy as np
import pandas as pd
import pytest
from zipline import get_calendar, run_algorithm
from zipline.api import order_target_percent, set_commission, set_slippage, symbol
from zipline.data import bundles
from zipline.finance import commission, slippage

from drsr_zipline.data.bundles.registration import register_all
from drsr_zipline.trading.startup.defaults import resolve_run


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("ZIPLINE_ROOT", str(tmp_path / "root"))
    monkeypatch.chdir(tmp_path)
    known = set(bundles.bundles)
    yield tmp_path / "root"
    for name in set(bundles.bundles) - known:
        bundles.unregister(name)


@pytest.fixture
def bars():
    def make(closes, days, volume=np.nan):
        return pd.DataFrame(
            {**dict.fromkeys(["open", "high", "low", "close"], closes), "volume": volume}, days
        )

    return make


@pytest.fixture
def backtest():
    """backtest(initialize, ...) runs all of the bundle `mine` with no costs. Its results are by session."""

    def run(initialize=lambda context: None, handle_data=None, capital=1e9, timestamp=None):
        register_all()
        settings = resolve_run(bundle="mine", timestamp=timestamp)
        calendar = get_calendar(settings.calendar)

        def start(context):
            set_commission(commission.NoCommission())
            set_slippage(slippage.NoSlippage())
            initialize(context)

        perf = run_algorithm(
            settings.start,
            settings.end,
            start,
            capital,
            handle_data,
            bundle="mine",
            bundle_timestamp=timestamp,
            trading_calendar=calendar,
            default_extension=False,
        )
        return perf.set_axis(calendar.sessions_in_range(settings.start, settings.end))

    return run


@pytest.fixture
def hold(backtest):
    """hold(ticker) buys at the second close and keeps it. `seen` is the last day's adjusted history."""

    def run(ticker="A", **options):
        seen = []

        def handle_data(context, data):
            if not seen:
                order_target_percent(symbol(ticker), 1)
            seen.append(data.history(symbol(ticker), "close", len(seen) + 1, "1d"))

        return backtest(handle_data=handle_data, **options).assign(seen=lambda _: seen[-1].to_numpy())

    return run
