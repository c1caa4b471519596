"""The decomposition of Lee and Pollock (1990).

This folder has the paper's equations and the iteration. `real/` has the equations for every other network, and
`equations.py` picks between the two when a kernel compiles.
"""
