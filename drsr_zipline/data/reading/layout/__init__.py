"""Stage 2 of reading: from a table to what each of its columns holds.

`side_by_side` first cuts a table into blocks, if it has several with dates of their own. `header_rows` finds
the header among the rows above the data. It turns to `field_by_ticker` for a header that gives both of those,
and to `headerless` if there is none. `named_columns` looks up the field that each header names.

`column_roles` takes those steps and gives each column its role, asking `wide_or_fields` whether the headers
are tickers.
"""
