"""The baselines: a finished backtest is run again with other optimizers, and summarised."""
