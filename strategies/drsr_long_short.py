"""Dollar-neutral momentum from a Pipeline, with limits on each group and a budget of risk.

The example bundle has no sectors, so the groups are thirds by volatility. With data of your own, put a
classifier of sectors in the column "group".

    zipline run -f strategies/drsr_long_short.py
    zipline -x budget=0.003 -x gross=1 run -f strategies/drsr_long_short.py
"""

from zipline.api import date_rules
from zipline.pipeline import Pipeline
from zipline.pipeline.factors import AnnualizedVolatility, Returns

import drsr_zipline as dz


def initialize(context):
    params = dz.parameters(
        budget=0.004,  # daily shortfall risk over that of cash: 40 basis points
        radius=0.001,  # how far a day's returns may move on average, summed over assets
        gross=2.0,  # longs plus shorts, at most
        max_weight=0.15,  # long or short
        max_group=0.05,  # net, long or short
        lookback=250,  # daily returns in each window
        rebalance=date_rules.month_start(),
    )
    year = Returns(window_length=250)
    month = Returns(window_length=22)
    momentum = (1 + year) / (1 + month)  # the last year without its last month
    volatility = AnnualizedVolatility(window_length=126)  # over half a year
    group = volatility.rank().quantiles(3)
    pipeline = Pipeline({"momentum": momentum.zscore(), "group": group}, screen=momentum.isfinite())

    risk = dz.ShortfallRisk(dz.Expectile(0.9), ambiguity=dz.Kantorovich(params.radius))
    constraints = [
        dz.Exposure(net=0, gross=params.gross),
        dz.Bounds(-params.max_weight, params.max_weight),
        dz.GroupLimits("group", -params.max_group, params.max_group),
        dz.MaxRisk(params.budget, over_cash=True, calibrated=True),
    ]
    optimizer = dz.Optimizer(risk, constraints=constraints)
    context.rule = dz.Rebalancer(optimizer, pipeline, alpha="momentum", lookback=params.lookback)
    context.rule.schedule(params.rebalance)


def analyze(context, perf):
    context.rule.summary(perf)
