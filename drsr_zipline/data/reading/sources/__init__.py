"""Stage 1 of reading: from whatever the user gives to tables of cells.

`opening` walks paths, folders and archives, and hands each file to the reader of its kind: `delimited` (after
`decoding`), `workbooks` or `frames`. The first two use `data_start` to tell the data from the rows above it.
"""
