"""Stations of many servers that block each other in long spells, each as a chain that counts its blocked servers.

solving.py       designs in, and totals out
workspace.py     the kernel's tables
rounds.py        what the stations tell each other
sharing.py       merges and splits
levels.py        the rates of one station's chain
elimination.py   its steady state, with climbing.py
"""
