"""Made-up prices, and files of them."""

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def bars():
    """Sixty days of one asset. Prices cross 1,000, so thousands marks appear."""
    rng = np.random.default_rng(1)
    close = (1000 * np.exp(rng.normal(0, 0.01, 60).cumsum())).round(2)
    frame = {"open": close + 1.25, "high": close + 7.5, "low": close - 6.25, "close": close}
    dates = pd.bdate_range("2024-02-20", periods=60, name="date")
    return (
        pd.DataFrame(frame, pd.DatetimeIndex(dates, freq=None))
        .round(2)
        .assign(volume=1000.0 * rng.integers(100, 5000, 60))
    )


@pytest.fixture
def write(tmp_path):
    def write(content, name="ABC.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
