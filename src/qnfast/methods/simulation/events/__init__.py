"""Any network, event by event: `kernel.py` runs one replication, and `engine.py` all of one design.

moves.py       what an arrival or a finished service does, which is the same for every network
passing.py     a unit goes on, is dropped or is blocked; `rings.py` moves a ring of blocked ones
stations.py    what happens within a station; `accounts.py` adds up its time
assembly.py, forks.py, population.py    hooks of those moves, which compile only for a network with that trait
classes.py, choices.py, overflow.py, repairs.py, matching.py    likewise for one with steps; see `step_engine.py`
peaks.py, shifts.py, duty.py, pauses.py, spans.py, restarts.py   likewise for calendars or a horizon; see `timetable.py`
"""
