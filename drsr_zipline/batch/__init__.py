"""Many backtests, started from outside zipline: what `drsr compare` and `drsr sweep` run on.

The `runner` gives each job a process of its own, whose code is in `child/`. A `sweep` makes a job for each
point of a `grid`, runs them here or on a `cluster`, and saves them in a `store` under their `fingerprints`.

A *job* is one backtest to make, and its *outcome*, a `JobResult`, is how it ended. A *trial* is what a sweep
keeps of one job's results. A *rehearsal* starts the algorithm only to see that it reads and accepts the
parameters, so that a slip in them is found before the sweep's backtests are run.
"""
