"""Lines, by a recursion on departures with replications as lanes. `engine.py` lays designs out for it."""
