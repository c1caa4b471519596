"""A network with steps, as a plain one whose classes are pooled. That guides a calibration or a search, and tells a
simulation what to expect. It is never an answer.

flows.py     each step's flow, if each station were a birth-and-death chain fed by Poisson streams
pooled.py    the plain network with those flows
guide.py     its quick estimate, shared out among the classes again
timed.py     in place of that, with calendars or a horizon: its queues as a fluid, by the kernel in `fluid.py`
"""
