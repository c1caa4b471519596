"""Simulation: the engines that fill the same tallies, and the statistics that they share.

events/       any network, one design at a time
lines/        lines and assembled networks with any times: two recursions, with replications as lanes
horizons/     the same two recursions, over a horizon
clock/        exponential networks without loops: one stream of events, with designs as lanes
starts.py     half of the replications start empty and half full; when have they met?
ages.py       how old the first services are
controls.py   control variates
measures.py   from tallies to samples of the totals
unseen.py     what a run may not have seen
estimates.py  means and intervals from those three
stopping.py   lengthens a run until they are precise
driver.py     solves one design or a block, by the engine that `schemes.py` picks
"""
