"""Simulation: three engines that fill the same tallies, under one rule for when to stop.

events.py     any network, one design at a time; `event_engine.py` runs it
lines.py      lines with any times: a recursion on departures, with replications as lanes
clock.py      exponential networks without loops: one stream of events, with designs as lanes
estimates.py  from tallies to measures with intervals
stopping.py   lengthens a run until they are precise and steady
driver.py     picks the engine
"""
