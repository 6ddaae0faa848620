"""Small made-up bundles, run through the real zipline engine."""

from itertools import count

import numpy as np
import pandas as pd
import pytest

_NAMES = (f"made-up-{number}" for number in count())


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
    """ingest(closes, volume, splits, minutes) gives run(initialize, ...), which returns zipline's results.

    An asset is listed from its first close to its last, and NaN between them is a halt.
    """
    from zipline import run_algorithm
    from zipline.data import bundles

    environ = {"ZIPLINE_ROOT": str(tmp_path_factory.mktemp("zipline"))}
    registered = []

    def ingest(closes, volume=1e8, splits=None, minutes=False):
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
            assets.write(equities, exchanges=pd.DataFrame({"exchange": ["XNYS"], "country_code": ["US"]}))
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
            adjustments.write(splits=splits)

        name = next(_NAMES)
        bundles.register(name, write, start_session=closes.index[0], end_session=closes.index[-1])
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
