"""Any network, event by event: `kernel.py` runs one replication, and `engine.py` all of one design."""
