"""Stage 3 of reading: from a table and its layout to each ticker's days and numbers.

`table_parser` takes these steps, and gives the `ticker_rows` of each ticker:

1. `date_column` reads the dates, and `undated_rows` drops the rows that have none.
2. `row_labels` groups a long table's rows by asset, and settles the tickers.
3. `decimal_mark` and `number_column` read the numbers.
4. `time_zones` finds the trading day of each time stamp.

`impostors` refuses what only passes for daily prices.
"""
