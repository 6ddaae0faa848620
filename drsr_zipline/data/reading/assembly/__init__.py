"""Stage 4 of reading: from the rows of each ticker in each table to the bars of each asset.

`identity` says which rows are one asset. For each asset, `bars` then takes these steps:

1. `merging` joins its rows into one for each day.
2. `factors` derives an adjusted close from a research database's factors or returns.
3. `close_pair` reconciles the close with the adjusted close, and finds the days that have a price.
4. `actions` puts the splits and dividends on the bars, and `double_counting` drops those that the close
   already includes.
"""
