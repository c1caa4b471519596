"""Lines whose machines stop, with each buffer as a fluid between two of them.

solving.py     designs in, and totals out
machines.py    discrete machines as fluid ones, with the fitted constants
levels.py      a buffer's fluid as whole units
workspace.py   the kernel's tables
rounds.py      what the buffers tell each other
buffer.py      one buffer, solved exactly
"""
