"""Many backtests, started from outside zipline: what `drsr compare` and `drsr sweep` run on."""
