"""What the blocks for wards and for lines share.

solving.py     gives each design to its block, and mixes the answer with the quick one
running.py     calls the kernel
iteration.py   the kernel, with mixing.py
"""
