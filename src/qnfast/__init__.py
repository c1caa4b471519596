"""Queueing networks with finite buffers and blocking. Numba and the extras load on first use."""

import importlib
from typing import Any

from .design.allocation import Allocation, allocate_buffers, minimize_buffers
from .design.derivatives import Sensitivity, sensitivity
from .design.frontier import Frontier, buffer_frontier
from .design.optimum import Optimum, optimize
from .errors import ConvergenceError, ModelError, Status, UnstableError
from .io.ciw import from_ciw, to_ciw
from .io.files import load, save
from .model.grids import grid
from .model.network import Network
from .reports import report
from .results.calibration import Calibration
from .results.solution import Solution
from .results.solutions import Solutions
from .solving.comparing import Comparison, compare
from .solving.many import solve_many
from .solving.simulating import simulate
from .solving.single import solve
from .version import VERSION

__version__ = VERSION
__all__ = [
    "Allocation",
    "Calibration",
    "Comparison",
    "ConvergenceError",
    "Frontier",
    "ModelError",
    "Network",
    "Optimum",
    "Sensitivity",
    "Solution",
    "Solutions",
    "Status",
    "UnstableError",
    "allocate_buffers",
    "buffer_frontier",
    "compare",
    "from_ciw",
    "grid",
    "load",
    "minimize_buffers",
    "optimize",
    "report",
    "save",
    "sensitivity",
    "simulate",
    "solve",
    "solve_many",
    "to_ciw",
]


def __getattr__(name: str) -> Any:
    if name in ("compiled", "plots"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
