"""A diversified portfolio and cash, held at a volatility.

The limit is calibrated: it follows the strategy's own returns, so that it holds out of sample. The closing
table sets the realised volatility beside the promise, and beside that of the same limit on the sample.

    zipline run -f strategies/drsr_target_risk.py
    zipline -x volatility=0.1 run -f strategies/drsr_target_risk.py
"""

from zipline.api import date_rules

import drsr_zipline as dz


def initialize(context):
    params = dz.parameters(
        volatility=0.06,  # a year
        lookback=250,  # daily returns in each window
        max_weight=1.0,
        rebalance=date_rules.week_start(),
    )
    optimizer = dz.target_risk(params.volatility, [dz.Bounds(0, params.max_weight)])
    context.rule = dz.Rebalancer(optimizer, lookback=params.lookback)
    context.rule.schedule(params.rebalance)


def analyze(context, perf):
    context.rule.summary(perf)
