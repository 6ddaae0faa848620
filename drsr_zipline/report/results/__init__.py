"""Opening saved results as runs, and lining those up with their baselines."""
