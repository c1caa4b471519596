"""The decomposition for real stations: any variability, breakdowns, drops, delays and loops.

Each station keeps the paper's chain and its Ω, but with a real number of effective waiting places. docs/method.md
has the equations.

    workspace.py   the tables, the unknowns, and how a design enters a lane
    sides.py       the variability of a station's clearance time, and of what it offers
    places.py      the effective places, and the chain's weights with them
    cycles.py      the plan by which all cycles are visited
    swaps.py       the flows that pass in rings, without waiting
    gridlock.py    the check that the equations have not locked
    feedback.py    Newton's step along a run of lone servers
    sweeps.py      one round
    measuring.py   the measures
"""
