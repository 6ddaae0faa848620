"""The highest mean return within a budget of worst-case shortfall risk.

The worst case is over a Kantorovich (Wasserstein) ball around the window's returns. When no portfolio
keeps within the budget, as after a crash, it is raised to the least risk that can be reached.

With `calibrated`, the budget follows the strategy's own returns, so that it holds out of sample. That needs
somewhere to retreat, so the strategy may then hold cash.

    zipline run -f strategies/drsr_risk_budget.py
    zipline -x budget=0.006 -x max_weight=0.2 run -f strategies/drsr_risk_budget.py
    zipline -x calibrated=true run -f strategies/drsr_risk_budget.py
"""

from zipline.api import date_rules

import drsr_zipline as dz


def initialize(context):
    params = dz.parameters(
        budget=0.004,  # daily shortfall risk over that of cash: 40 basis points
        calibrated=False,
        radius=0.001,  # how far a day's returns may move on average, summed over assets
        lookback=500,  # daily returns in each window
        max_weight=1.0,
        rebalance=date_rules.month_start(),
    )
    risk = dz.ShortfallRisk(ambiguity=dz.Kantorovich(radius=params.radius))
    constraints = [
        dz.Bounds(0, params.max_weight),
        dz.Exposure(net=(0, 1) if params.calibrated else 1),
        dz.MaxRisk(params.budget, over_cash=True, calibrated=params.calibrated),
    ]
    optimizer = dz.Optimizer(risk, constraints=constraints, maximize="mean")
    context.rule = dz.Rebalancer(optimizer, lookback=params.lookback, on_infeasible="relax")
    context.rule.schedule(params.rebalance)


def analyze(context, perf):
    context.rule.summary(perf)
