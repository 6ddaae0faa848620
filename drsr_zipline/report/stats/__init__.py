"""Statistics of series of returns."""
