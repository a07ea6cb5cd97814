"""A fitted model as an expression graph: the arithmetic that `model(X)` runs and the exports print.

`graph` records operations. `kernels`, `scales` and `regressors` write a model's prediction at one
point in those operations. `program` compiles a graph for the `interpreter`, and
`compiled_predictor` runs it on blocks of points.
"""
