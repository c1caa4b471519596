"""Share a fixed total of service rate among a line's machines, with SciPy and the evaluator's derivatives."""

from scipy.optimize import LinearConstraint, minimize

import qnfast as qn

line = qn.Network.line([1, 1, 1, 1, 1], [1, 2, 4, 2, 2])
f = qn.evaluator(line, "throughput", service_rate=(0.1, 5))

result = minimize(
    lambda rates: -f(rates)[0],
    line.service_rate,
    jac=lambda rates: -f.jacobian(rates)[0],
    bounds=f.bounds,
    constraints=LinearConstraint([1] * 5, 5, 5),
    tol=1e-10,
)
tuned = f.network(result.x)
print(f"rates {result.x.round(3)} raise the throughput from {qn.solve(line).throughput:.4f} to {-result.fun:.4f}")
