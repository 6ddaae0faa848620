"""Zipline bundles: making them from prices, keeping a record of them, and running on them.

To make one, `ingest` reads the prices, `exchange_detection` and `calendars` choose its calendar, and
`writing` stores it. The `registry` records that it exists. Each call of `ingest` adds an *ingestion*, which
is zipline's word for one dated version of a bundle's data.

To run on one, zipline executes the `extension_block` in its `extension.py`. That calls `registration`, which
tells zipline of every bundle in the registry, and installs the `run_checks`.
"""
