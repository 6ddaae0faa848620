"""A plain momentum strategy, under a limit on its risk.

`momentum` is the whole strategy: it knows nothing of the optimizer. The rule trades the portfolio nearest to
its weights that keeps within a robust, calibrated budget. The closing table has the untouched strategy as
"Target".

    zipline run -f strategies/drsr_overlay.py
    zipline -x budget=0.007 run -f strategies/drsr_overlay.py
"""

from zipline.api import date_rules

import drsr_zipline as dz


def momentum(context, data):
    """Return equal weights in the stocks that rose most in the last year, without its last month."""
    closes = data.history(context.stocks, "price", 250, "1d")
    growth = closes.iloc[-21] / closes.iloc[0]  # a month is 21 sessions
    winners = growth.dropna().nlargest(context.params.size).index
    return {stock: 1 / len(winners) for stock in winners}


def initialize(context):
    params = dz.parameters(
        size=5,  # stocks in the target
        budget=0.005,  # daily shortfall risk over that of cash: 50 basis points
        radius=0.001,  # how far a day's returns may move on average, summed over assets
        lookback=250,  # daily returns in each window
        rebalance=date_rules.month_start(),
    )
    context.params = params
    context.stocks = context.asset_finder.retrieve_all(context.asset_finder.equities_sids)

    risk = dz.ShortfallRisk(dz.Expectile(0.9), ambiguity=dz.Kantorovich(params.radius))
    constraints = [
        dz.Exposure(net=(0, 1)),  # the rest is cash
        dz.MaxRisk(params.budget, over_cash=True, calibrated=True),
    ]
    optimizer = dz.Optimizer(risk, constraints=constraints)
    context.rule = dz.Rebalancer(optimizer, target=momentum, lookback=params.lookback)
    context.rule.schedule(params.rebalance)


def analyze(context, perf):
    context.rule.summary(perf)
