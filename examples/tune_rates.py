"""Share a fixed total of service rate among a line's machines, with SciPy and qnfast's gradient."""

from scipy.optimize import LinearConstraint, minimize

import qnfast as qn

line = qn.Network.line([1, 1, 1, 1, 1], [1, 2, 4, 2, 2])


def loss_and_gradient(rates):
    slopes = qn.sensitivity(line.replace(service_rate=rates))
    return -slopes.throughput, -slopes.service_rate


total = LinearConstraint([1] * 5, 5, 5)
result = minimize(loss_and_gradient, line.service_rate, jac=True, bounds=[(0.1, 5)] * 5, constraints=total, tol=1e-10)
tuned = line.replace(service_rate=result.x)
print(f"rates {result.x.round(3)} raise the throughput from {qn.solve(line).throughput:.4f} to {-result.fun:.4f}")
