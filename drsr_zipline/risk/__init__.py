"""What risk is: losses, ambiguity sets and the shortfall risk that they define.

For returns r, weights x, a loss l and a level, the risk is the least cash t that makes the portfolio
acceptable under every distribution P in an ambiguity set:

    risk(x) = min { t : E_P[l(-r'x - t)] <= level for every P in the set }

Numbers such as (3.19) are those of Guo and Xu, "Distributionally Robust Shortfall Risk Optimization Model and
Its Approximation" (2018), which this folder calls "the paper".

`shortfall.ShortfallRisk` holds a loss, a level and a set. On one window it turns the returns into a `Sample`
and the loss into a `Curve`, and from those two the set makes a `Surface`, which is what a solver works with.

These symbols mean the same in every file:

    x       the weights
    t       the cash that is added. The least that is enough is the risk
    r_i     the returns in scenario i, in units of the window's volatility
    w_i     the amount lost in scenario i once the cash is added: -r_i'x - t
    f       the loss as a `Curve`, centred so that the portfolio is acceptable when E f(w) <= 0
    u_i     an upper bound on f(w_i)
    a_j     the slope of piece j of a piecewise-linear f, and b_j its intercept
    q       the scenarios' own, or nominal, probabilities
    p       other probabilities in the set
"""
