"""The linear and quadratic programming behind the fast methods. It knows nothing of problems or proofs.

`simplex` keeps one linear program warm on HiGHS.

`quadratic.minimise` puts a quadratic program over cones in `standard_form`, and gives it to one of two
interior-point solvers: `sparse`, which is Clarabel, or `dense`, which is our own and is built in layers:

    dense     the predictor-corrector iteration
    cones     the algebra of the cones, and their scaling
    kkt       the linear system of a step, from which it eliminates the hinges and most multipliers
    schur     what is left of that system, as one dense matrix to factor

`split_matrix` multiplies by the program's rows for both `dense` and `kkt`.
"""
