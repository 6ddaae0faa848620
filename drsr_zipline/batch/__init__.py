"""Many backtests, started from outside zipline: what `drsr compare` and `drsr sweep` run on.

The `runner` gives each job a process of its own, whose code is in `child/`. A `sweep` makes a job for each
point of a `grid`, runs them here or on a `cluster`, and saves them in a `store` under their `fingerprints`.
"""
