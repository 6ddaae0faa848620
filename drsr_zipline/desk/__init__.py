"""After the backtest: today's orders, and scikit-learn's interface."""
