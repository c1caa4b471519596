"""Queueing networks with finite buffers and blocking."""

from .errors import ConvergenceError, ModelError, Status, UnstableError
from .network import Network
from .solution import Solution
from .solving import solve
from .sweep.api import solve_many
from .sweep.grids import grid
from .sweep.solutions import Solutions
from .simulating import simulate
