"""A qpsolvers.Problem: the least risky portfolio that still earns 8 %."""

import numpy as np
import qpsolvers

import mprgp_petsc

returns = np.array([0.03, 0.06, 0.09, 0.12])
volatility = np.array([0.05, 0.12, 0.18, 0.30])
covariance = np.outer(volatility, volatility) * (0.3 + 0.7 * np.eye(4))

problem = qpsolvers.Problem(
    P=2 * covariance,
    q=np.zeros(4),
    G=-returns[None, :],
    h=np.array([-0.08]),
    A=np.ones((1, 4)),
    b=np.ones(1),
    lb=np.zeros(4),
    ub=np.full(4, 0.35),
)
solution = mprgp_petsc.solve_qpsolvers(problem, rtol=1e-9)

print("weights", solution.x.round(4))
print(f"variance {solution.obj:.6f}, and {solution.z[0] / 100:.6f} more for one more per cent")
print("optimal by qpsolvers' own test:", solution.is_optimal(1e-7))
