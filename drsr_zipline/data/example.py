"""The example prices that ship with the package."""

import pandas as pd

from drsr_zipline.data.files import shipped_folder

EXAMPLE_BUNDLE = "drsr-example"
EXAMPLE_FOLDER = shipped_folder("bundles") / EXAMPLE_BUNDLE


def example_prices() -> pd.DataFrame:
    """Return the daily adjusted closes of 20 US stocks from 2005 to 2022.

    These are the prices of the `drsr-example` bundle. They come from skfolio (BSD 3-Clause), hold survivors
    only, and are for examples, not for investing.

    Returns
    -------
    DataFrame of shape (n_days, 20)
        Naive dates by ticker, with no missing value.
    """
    return _read_table("prices.csv.gz")


def example_index() -> pd.Series:
    """Return the daily levels of the S&P 500 index, which is the example bundle's benchmark."""
    return _read_table("index.csv.gz")["SP500"]


def _read_table(file_name: str) -> pd.DataFrame:
    return pd.read_csv(EXAMPLE_FOLDER / file_name, index_col=0, parse_dates=True).rename_axis("date")
