"""A few stocks that follow equal weights on all of them.

It minimises the worst-case shortfall risk of the return over that benchmark, with a cap on the number of
holdings. The loss is an expectile, since returns over a benchmark are too small to reach the default's kink.
To prove which 8 of 20 stocks are best takes minutes, so each rebalance is "unproven" and has its true gap.

    zipline run -f strategies/drsr_tracking.py
    zipline -x holdings=5 -x seconds=2 run -f strategies/drsr_tracking.py
"""

from zipline.api import date_rules

import drsr_zipline as dz


def initialize(context):
    params = dz.parameters(
        holdings=8,
        seconds=0.0,  # to search beyond the first guesses. With 0, a run is the same on any machine.
        radius=0.001,  # how far a day's returns may move on average, summed over assets
        lookback=250,  # daily returns in each window
        max_weight=1.0,
        rebalance=date_rules.month_start(),
    )
    risk = dz.ShortfallRisk(dz.Expectile(0.9), ambiguity=dz.Kantorovich(radius=params.radius))
    constraints = [dz.Bounds(0, params.max_weight), dz.MaxPositions(params.holdings)]
    optimizer = dz.Optimizer(risk, constraints, benchmark="equal", time_limit=params.seconds)
    context.rule = dz.Rebalancer(optimizer, lookback=params.lookback)
    context.rule.schedule(params.rebalance)


def analyze(context, perf):
    context.rule.summary(perf)
