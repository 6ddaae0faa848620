"""Ambiguity sets: the distributions near the data over which a risk is the worst case.

    set                 what may change         its surface
    `empirical`         nothing                 `surface.Reweighting`
    `mixture`           the probabilities       `surface.Hull`
    `divergence`        the probabilities       in the same file, with the formulas in `phi`
    `conditions`        the probabilities       in the same file
    `kantorovich`       the returns             `transport`, or `supported_transport` within a `support`
    `moments`           the returns             `moment_surface`

`base` says what a set must provide.
"""
