"""The registry of methods, and a folder for each: a `driver.py` over kernels."""
