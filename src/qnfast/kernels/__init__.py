"""Tools for compiled code: Numba's options, vector lanes, tables of rows and random streams. No queueing here."""
