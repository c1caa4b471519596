"""A network as a function of a vector, for other people's optimisers.

evaluator.py   the public class
box.py         its variables, and picks.py its measures
solver.py      any design by any method, as a sweep would solve it
slopes.py      derivatives
flat.py        lays the ordinary designs out for kernel.py, which is far quicker, in the tables of job.py
entering.py    the kernel's way from a vector to a design; cells.py and correcting.py go on to its measures
calls.py       calls the kernel from Python, and calling.py from users' kernels
"""
