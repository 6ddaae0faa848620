"""The one step from a market and an account to weights, and from weights to orders.

zipline, `walk_forward` and the command line only fetch its input and carry out its answer. It knows nothing
of zipline, files or terminals. Start with `policy.py`.
"""
