"""The two recursions of `lines/` over a horizon. The lanes are replications, and only what falls within it counts.

serving.py     a station's services, and what is seen of them
lines.py       a line, in which each unit goes the whole way before the next comes in
assemblies.py  a network with assembly, forks or a population, step by step
engine.py      lays them out, and gives their tallies
"""
