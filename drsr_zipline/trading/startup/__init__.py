"""How a run starts: the hook on `zipline run`, its defaults and parameters, its checks and its progress."""
