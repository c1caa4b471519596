"""Exponential networks without loops, with designs as lanes. `engine.py` lays them out for `kernel.py`."""
