"""Momentum among the calmer stocks, within a budget of worst-case shortfall risk.

A Pipeline gives the universe and the alpha, from closes up to the day before each rebalance. A stock that
leaves the screen is sold. When no portfolio keeps within the budget, it is raised to the least risk that
can be reached.

    zipline run -f strategies/drsr_pipeline.py
    zipline -x size=10 -x budget=0.006 run -f strategies/drsr_pipeline.py
"""

from zipline.api import date_rules
from zipline.pipeline import Pipeline
from zipline.pipeline.factors import AnnualizedVolatility, Returns

import drsr_zipline as dz


def initialize(context):
    params = dz.parameters(
        size=15,  # stocks in the universe
        budget=0.004,  # daily shortfall risk over that of cash: 40 basis points
        radius=0.001,  # how far a day's returns may move on average, summed over assets
        lookback=500,  # daily returns in each window
        max_weight=1.0,
        rebalance=date_rules.month_start(),
    )
    year = Returns(window_length=253)
    month = Returns(window_length=22)
    momentum = (1 + year) / (1 + month)  # the last year without its last month
    calm = AnnualizedVolatility().bottom(params.size, mask=momentum.isfinite())
    pipeline = Pipeline({"momentum": momentum.zscore(mask=calm)}, screen=calm)

    risk = dz.ShortfallRisk(ambiguity=dz.Kantorovich(radius=params.radius))
    constraints = [dz.Bounds(0, params.max_weight), dz.MaxRisk(params.budget, over_cash=True)]
    optimizer = dz.Optimizer(risk, constraints=constraints)
    context.rule = dz.Rebalancer(
        optimizer, pipeline, alpha="momentum", lookback=params.lookback, on_infeasible="relax"
    )
    context.rule.schedule(params.rebalance)


def analyze(context, perf):
    context.rule.summary(perf)
