"""The paper's equations, by its own numbers.

workspace.py   the tables, and how a design enters a lane
station.py     a station's chain up to its capacity: (3a) and (4)
omega.py       the states in which it blocks others: (3b), and (7) to (9)
sweeps.py      one round: (10) to (14)
measuring.py   the measures
"""
