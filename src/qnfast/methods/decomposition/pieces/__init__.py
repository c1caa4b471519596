"""The decomposition for assembly, forks and populations. docs/assembly.md has the method.

shadow.py      a network without them that the kernels solve in its place
mean_values.py what a limited number of units can do in a loop, by mean value analysis
estimate.py    the flows, from both
measures.py    the other totals
symmetry.py    makes them equal at stations that are alike
solving.py     one design, and a block of them
"""
