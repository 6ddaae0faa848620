"""The steps of the search over holdings in `branching`.

`nodes` solves the convex problem within some bounds, which every other step does many times. `diving`, `pool`
and `subsets` are guesses: they find good portfolios early, and the proof never depends on their being right.
"""
