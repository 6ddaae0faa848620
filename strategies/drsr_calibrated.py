"""Least shortfall risk with longs and shorts, under a certificate that comes true.

The worst case is over a Kantorovich (Wasserstein) ball whose radius follows the strategy's own returns: it
grows while the realised risk runs over what the solves certified. The closing table sets both beside SAA's.

    zipline run -f strategies/drsr_calibrated.py
    zipline -x gross=1 run -f strategies/drsr_calibrated.py
"""

from zipline.api import date_rules

import drsr_zipline as dz


def initialize(context):
    params = dz.parameters(
        gross=2.0,  # longs plus shorts, at most: 1 is long-only
        lookback=250,  # daily returns in each window
        rebalance=date_rules.month_start(),
    )
    ball = dz.Kantorovich(dz.CalibratedRadius(), norm=2, units="volatility")
    risk = dz.ShortfallRisk(dz.Expectile(0.9), ambiguity=ball)
    optimizer = dz.Optimizer(risk, constraints=[dz.Exposure(net=1, gross=params.gross)])
    context.rule = dz.Rebalancer(optimizer, lookback=params.lookback)
    context.rule.schedule(params.rebalance)


def analyze(context, perf):
    context.rule.summary(perf)
