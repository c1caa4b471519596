"""For asv: asv run --python=same --set-commit-hash $(git rev-parse HEAD)."""

import qnfast as qn

from .workloads import REAL_SWEEPS, WORKLOADS, draw, sweep


class Sweeps:
    params = list(WORKLOADS)
    param_names = ["workload"]
    timeout = 180

    def setup(self, workload):
        self.network, self.capacity = draw(workload, 10_000)
        sweep(self.network, self.capacity, measures=None)
        qn.solve(self.network)

    def time_throughput(self, workload):
        sweep(self.network, self.capacity)

    def time_all_measures(self, workload):
        sweep(self.network, self.capacity, measures=None)

    def time_solve(self, workload):
        qn.solve(self.network)

    def peakmem_all_measures(self, workload):
        sweep(self.network, self.capacity, measures=None)

    def track_rounds(self, workload):
        return float(sweep(self.network, self.capacity).iterations.mean())


class RealSweeps:
    params = list(REAL_SWEEPS)
    param_names = ["workload"]
    timeout = 180

    def setup(self, workload):
        self.network, self.designs = REAL_SWEEPS[workload]()
        self.time_throughput(workload)

    def time_throughput(self, workload):
        qn.solve_many(self.network, **self.designs, measures="throughput", threads=1, progress=False)


class Methods:
    params = ["cluster", "exact", "simulation"]
    param_names = ["method"]
    timeout = 180

    def setup(self, method):
        self.time_table_vii(method)

    def time_table_vii(self, method):
        network = WORKLOADS["A"][0]
        return qn.simulate(network, seed=1) if method == "simulation" else qn.solve(network, method=method)
