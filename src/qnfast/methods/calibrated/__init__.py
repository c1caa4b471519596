"""Sweeps by the decomposition, less its error as learnt from a simulated sample of the same designs.

driver.py       the rounds of sampling and fitting, and the correction of a block
survey.py       the estimates of designs, and the features that their error is a function of
sample.py       which designs are simulated, and how
regression.py   kernel ridge regression; `kernel.py` evaluates it in lanes
refinement.py   long runs of single designs, which an evaluator can add
correction.py   the scale on which errors are fitted, their intervals, and the bounds of each measure
"""
