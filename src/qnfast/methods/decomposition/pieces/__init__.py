"""The decomposition for assembly, forks and populations. docs/assembly.md has the method.

shadow.py      the shape of a network without them, which the equations solve in its place
plan.py        that shape in the tables of `tables.py`, once for all designs that are alike
casting.py     the shadow's numbers
mean_values.py what a limited number of units can do in a loop
estimate.py    the flows, from both
queues.py      where the units wait
measures.py    the totals; `symmetry.py` makes them equal at stations that are alike
solving.py     one design, and a block of them
"""
