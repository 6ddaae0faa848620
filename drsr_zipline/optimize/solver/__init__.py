"""A problem as arrays, the methods that solve it, and the proof of their answer.

The problem
    `problem` is a goal to minimise over a `region` of weights, within some `limits`. Goals and limits are
    made of risks, of the `terms` that are not risks, of either of those `relative` to a benchmark, and of
    what a user has `written` in cvxpy.
Its proof
    `proof` checks the weights and the cuts that it is offered, and their difference is the gap.
    `feasibility.prove` is the way in: it runs the methods, and finds the limit to blame if they fail.
The methods
    `methods/` has the ways to solve a convex problem. `branching` searches over which assets to hold, with
    the steps in `search/`. All of them watch the `clock`.
The kernels
    `kernels/` has the linear and quadratic programming behind the methods.

`docs/explanations/proof.md` tells the same story to users.
"""
