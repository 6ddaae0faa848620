"""A problem as arrays, the methods that solve it, and the proof of their answer.

The problem
    `problem` is a goal to minimise over a `region` of weights, within some `limits`. Goals and limits are
    made of risks, of the `terms` that are not risks, of either of those `relative` to a benchmark, and of
    what a user has written in cvxpy (`user_cvxpy`).
Its proof
    `proof` checks the weights and the cuts that it is offered, and their difference is the gap.
    `feasibility.prove` is the way in: it runs the methods, and finds the limit to blame if they fail.
The methods
    `methods/` has the ways to solve a convex problem. `branching` searches over which assets to hold, with
    the steps in `search/`. All of them watch the `clock`.
The kernels
    `kernels/` has the linear and quadratic programming behind the methods.

These words mean the same in every file:

    goal     the function that is minimised, apart from the trading cost
    region   the bounds on each weight and on their sum
    limit    any other convex constraint. A cap is a limit of the form surface(x) <= level
    cut      an affine function that is nowhere above a surface, and so bounds it from below
    penalty  an affine function that is at most 0 wherever a limit holds: that limit's part of the Lagrangian
    offer    weights that a method hands to the proof, which keeps them if they are feasible and the best yet
    gap      the objective at the best weights, less the best lower bound
    aim      the gap at which a solve stops
    miss     how far a limit must be widened before some portfolio meets it
    hinge    a variable for max(amount lost - kink, 0), in one scenario and at one kink of the loss
    write    to add a part to a `Polytope`, for the fast methods. Its `program` is the same part in cvxpy
    warm     starting from an earlier answer, as a rule the previous window's. Any other start is cold
    dust     a weight so small that it is only a solver's rounding of 0

`docs/explanations/proof.md` explains the proof and the methods to users.
"""
