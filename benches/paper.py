"""Print the paper's figures beside ours: python -m benches.paper."""

import qnfast as qn

from .networks import PAPER, figure, network_of

if __name__ == "__main__":
    matched = total = 0
    print(f"{'table':6} {'figure':7} {'printed':>9} {'qnfast':>11}")
    for name, case in PAPER.items():
        solution = qn.solve(network_of(case))
        for key, printed in case["printed"].items():
            ours = figure(solution, key)
            agrees = abs(ours - printed) <= 10 ** -case["decimals"]
            remark = "misprinted" if key in case["misprinted"] else "" if agrees else "DIFFERS"
            print(f"{name:6} {key:7} {printed:9.{case['decimals']}f} {ours:11.7f} {remark}".rstrip())
            matched, total = matched + agrees, total + 1
    print(f"{matched} of {total} agree to one unit of the last decimal")
