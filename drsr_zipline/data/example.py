"""The example prices."""

import pandas as pd

from drsr_zipline.data.files import shipped

EXAMPLE_BUNDLE = "drsr-example"

SOURCE = shipped("bundles") / EXAMPLE_BUNDLE


def example_prices() -> pd.DataFrame:
    """Return the daily adjusted closes of 20 US stocks from 2005 to 2022.

    These are the prices of the `drsr-example` bundle. They come from skfolio (BSD 3-Clause), hold survivors
    only, and are for examples, not for investing.

    Returns
    -------
    DataFrame of shape (n_days, 20)
        Naive dates by ticker, with no missing value.
    """
    return read("prices.csv.gz")


def read(file: str) -> pd.DataFrame:
    return pd.read_csv(SOURCE / file, index_col=0, parse_dates=True).rename_axis("date")
