"""The steps that turn daily bars into the files of one ingestion.

`writer` runs them in order: `session_alignment` puts the bars on a calendar, `stored_asset` restates each
ticker within the limits of zipline's format (with `lot_sizes` for very low and very high prices), and
`stores` writes the files. Every change to the data is recorded in `repairs`.
"""
