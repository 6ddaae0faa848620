"""Fixtures for the whole suite: example returns, and small made-up bundles for the real zipline engine."""

import os

# Before NumPy loads: the suite runs a process a core, and more threads only contend.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"
os.environ["COLUMNS"] = "80"  # tables and help take their layout from the terminal's width

from itertools import count

import numpy as np
import pandas as pd
import pytest

import drsr_zipline as dz

_NAMES = (f"made-up-{number}" for number in count())


@pytest.fixture(scope="session", autouse=True)
def _scratch_root(tmp_path_factory):
    """Keep every test away from the user's own zipline folder. Each xdist worker has its own."""
    root = tmp_path_factory.mktemp("zipline")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ZIPLINE_ROOT", str(root))
        yield root


@pytest.fixture(scope="session")
def zipline_root(_scratch_root):
    """The folder in $ZIPLINE_ROOT after `drsr setup`, for this process and its children."""
    from drsr_zipline.cli import main
    from drsr_zipline.trading.extension import load

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ZIPLINE_ROOT", str(_scratch_root))  # a test may have pointed it elsewhere
        main(["setup"], standalone_mode=False)
        load()
    return _scratch_root


@pytest.fixture(scope="session")
def example_returns():
    """Daily simple returns of the 20 example stocks. Shared: copy it before changing it."""
    return dz.example_prices().pct_change().iloc[1:]


@pytest.fixture(scope="session")
def made_up_closes():
    """make(sessions, volatility): seeded random closes of AAA, BBB and CCC from November 2019."""
    from zipline.utils.calendar_utils import get_calendar

    def make(sessions=50, volatility=0.004):
        dates = get_calendar("XNYS").sessions_window(pd.Timestamp("2019-11-01"), sessions)
        returns = np.random.default_rng(7).normal(0, volatility, (sessions, 3))
        return pd.DataFrame(100 * np.cumprod(1 + returns, axis=0), dates, ["AAA", "BBB", "CCC"]).round(3)

    return make


@pytest.fixture(scope="session")
def made_up_bundle(tmp_path_factory):
    """ingest(closes, volume, splits, ...) gives run(initialize, ...), which returns zipline's results.

    An asset is listed from its first close to its last, and NaN between them is a halt.
    """
    from zipline import run_algorithm
    from zipline.data import bundles

    environ = {"ZIPLINE_ROOT": str(tmp_path_factory.mktemp("zipline"))}
    registered = []

    def ingest(closes, volume=1e8, splits=None, minutes=False, dividends=None, calendar="XNYS", futures=()):
        volumes = closes.notna() * volume
        lives = [closes[t].loc[closes[t].first_valid_index() : closes[t].last_valid_index()] for t in closes]

        def write(_environ, assets, minute_bars, days, adjustments, calendar, *_):
            equities = pd.DataFrame(
                {
                    "symbol": closes.columns,
                    "start_date": [life.index[0] for life in lives],
                    "end_date": [life.index[-1] for life in lives],
                    "auto_close_date": [life.index[-1] + pd.DateOffset(days=7) for life in lives],
                    "exchange": "XNYS",
                }
            )
            contracts = equities[equities["symbol"].isin(futures)].assign(root_symbol="ES", multiplier=1)
            assets.write(
                equities.drop(contracts.index),
                contracts if futures else None,
                exchanges=pd.DataFrame({"exchange": ["XNYS"], "country_code": ["US"]}),
            )
            fields = ["open", "high", "low", "close"]
            days.write(
                (sid, pd.DataFrame(dict.fromkeys(fields, life.fillna(0))).assign(volume=volumes[life.name]))
                for sid, life in enumerate(lives)
            )
            if minutes:  # each minute trades at the day's close
                clock = calendar.sessions_minutes(closes.index[0], closes.index[-1])
                flat = closes.loc[calendar.minutes_to_sessions(clock)].set_axis(clock)
                minute_bars.write(
                    (
                        sid,
                        pd.DataFrame(dict.fromkeys(fields, flat[ticker].dropna())).assign(
                            volume=volume / 390
                        ),
                    )
                    for sid, ticker in enumerate(closes)
                )
            adjustments.write(splits=splits, dividends=dividends)

        name = next(_NAMES)
        bundles.register(
            name, write, calendar_name=calendar, start_session=closes.index[0], end_session=closes.index[-1]
        )
        registered.append(name)
        bundles.ingest(name, environ)

        def run(initialize, start=closes.index[0], end=closes.index[-1], **options):
            return run_algorithm(
                start, end, initialize, 1e6, bundle=name, environ=environ, default_extension=False, **options
            )

        return run

    yield ingest
    for name in registered:
        bundles.unregister(name)


@pytest.fixture(scope="session")
def walks():
    """walks(start, days, calendar): seeded closes of AAA, BBB and CCC on an exchange's sessions."""
    from exchange_calendars import get_calendar

    def make(start="2021-01-04", days=100, calendar="XNYS"):
        sessions = get_calendar(calendar).sessions
        returns = np.random.default_rng(0).normal(0, [0.01, 0.012, 0.015], (days, 3))
        closes = pd.DataFrame(100 * np.cumprod(1 + returns, axis=0), sessions[sessions >= start][:days])
        return closes.set_axis(["AAA", "BBB", "CCC"], axis=1).rename_axis("date").round(2)

    return make


@pytest.fixture
def run_rule(zipline_root):
    """run_rule(prices, rule, ...): ingest, run at no cost, and end with the summary."""
    import zipline
    from zipline.finance import commission, slippage

    def run(prices, rule, dates=None, calendar="XNYS", capital=1e6, fills=None, **options):
        made = dz.ingest(next(_NAMES), prices, calendar=calendar, quiet=True)

        def initialize(context):
            context.set_commission(commission.NoCommission())
            context.set_slippage(fills or slippage.NoSlippage())
            rule.schedule(dates)

        options.setdefault("trading_calendar", zipline.get_calendar(made.calendar))
        options["analyze"] = lambda context, perf: rule.summary(perf)
        return zipline.run_algorithm(made.start, made.end, initialize, capital, bundle=made.name, **options)

    return run
