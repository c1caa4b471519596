"""How near the kernel is to the processor's limits: python -m benches.roofline."""

import ctypes
import json
import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
from llvmlite import ir

from .workloads import draw, interleaved, native, sweep

DESIGNS = 50_000
STEPS = 1_000_000
KINDS = {"fdiv": 0, "fmul": 1, "call": 1, "fadd": 2, "fsub": 2}


def count_operations():
    """Compile the kernels with a counter beside each vector operation, and print the counts per design."""
    counts, integer = np.zeros(3, np.int64), ir.IntType(64)

    def counted(emit, kind):
        def emit_counted(builder, first, *rest, **named):
            result = emit(builder, first, *rest, **named)
            if isinstance(result.type, ir.VectorType) and (
                not isinstance(first, ir.Function) or "fmuladd" in first.name
            ):
                counter = builder.inttoptr(integer(counts[kind:].ctypes.data), integer.as_pointer())
                builder.store(builder.add(builder.load(counter), integer(result.type.count)), counter)
            return result

        return emit_counted

    for name, kind in KINDS.items():
        setattr(ir.IRBuilder, name, counted(getattr(ir.IRBuilder, name), kind))
    for workload in "AB":
        counts[:] = 0
        sweep(*draw(workload, DESIGNS))
        print((counts / DESIGNS).tolist())


def main():
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", __spec__.name, "count"]
        lines = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}).splitlines()
    peaks = [
        partial(getattr(native("peak.c"), name), ctypes.c_int64(STEPS), ctypes.c_double(0.7))
        for name in ("divide", "multiply_add")
    ]
    for workload, (divisions, multiplies, additions) in zip("AB", map(json.loads, lines)):
        division, multiply, ours = interleaved(*peaks, partial(sweep, *draw(workload, DESIGNS)))
        use = [
            np.median(count * each / (64 * STEPS) / (ours / DESIGNS))
            for count, each in ((divisions, division), (multiplies, multiply))
        ]
        print(
            f"{workload}: {divisions:.0f} divisions, {multiplies:.0f} multiplies or multiply-adds, "
            f"{additions:.0f} additions"
        )
        print(f"   {use[0]:.0%} of the divider's limit, {use[1]:.0%} of the multiplier's")


if __name__ == "__main__":
    count_operations() if sys.argv[1:] == ["count"] else main()
