"""HS71 as a SciPy user would write it: the peer for start-up time."""

from scipy.optimize import minimize

result = minimize(
    lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
    [1.0, 5.0, 5.0, 1.0],
    method="SLSQP",
    bounds=[(1, 5)] * 4,
    constraints=[
        {"type": "ineq", "fun": lambda x: x.prod() - 25},
        {"type": "eq", "fun": lambda x: x @ x - 40},
    ],
)
print(result.fun, result.x)
