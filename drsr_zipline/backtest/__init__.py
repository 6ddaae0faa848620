"""Through time, without zipline: `walk_forward`, and what it shares with the `Rebalancer`."""
