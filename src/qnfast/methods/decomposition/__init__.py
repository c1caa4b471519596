"""The decomposition of Lee and Pollock (1990).

    paper/         the paper's equations
    real/          the equations for every other network; `equations.py` picks a set when a kernel compiles
    fixed_point/   the ways to solve either set, and the order in which they are tried
    wards/         a closer block for stations of many servers
    lines/         and one for lines that stop; `blocks/` runs both, and `quick.py` all the rest
    pieces/        assembly, forks and populations, as a network that those can take

The modules beside them take designs in and measures out.
"""
