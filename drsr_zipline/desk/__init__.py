"""After the backtest: the decision on the latest prices, its orders, and scikit-learn's interface."""
