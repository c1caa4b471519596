"""Find what a network of queues with limited room delivers, and which buffers or servers it needs.

Describe it with `Network` or `load`. Then `solve` gives its figures, `solve_many` those of many variants, `optimize`
and `allocate_buffers` choose a design, `evaluator` serves other optimisers, and `report` writes a page about any
result. The first call of each compiles its kernels, which takes some seconds once.

>>> import qnfast as qn
>>> line = qn.Network.line(service_time=["40 s", "45 s"], waiting_places=3).replace(time_unit="h")
>>> round(qn.solve(line, method="auto").throughput)
70
"""

import importlib
from typing import TYPE_CHECKING, Any

from .design.allocation import Allocation, allocate_buffers, minimize_buffers
from .design.derivatives import Sensitivity, sensitivity
from .design.frontier import Frontier, buffer_frontier
from .design.optimum import Optimum, optimize
from .embedding.evaluator import Evaluator, evaluator
from .errors import ConvergenceError, ModelError, Status, UnstableError
from .io.ciw import from_ciw, to_ciw
from .io.files import load, save
from .model.grids import grid
from .model.network import Network
from .results.calibration import Calibration
from .results.classes import ByClass
from .results.course import OverTime, Replications
from .results.solution import Solution
from .results.solutions import Solutions
from .solving.comparing import Comparison, compare
from .solving.many import solve_many
from .solving.simulating import simulate
from .solving.single import solve
from .version import VERSION

if TYPE_CHECKING:
    from .reports import report

__version__ = VERSION
__all__ = [
    "Allocation",
    "ByClass",
    "Calibration",
    "Comparison",
    "ConvergenceError",
    "Evaluator",
    "Frontier",
    "ModelError",
    "Network",
    "Optimum",
    "OverTime",
    "Replications",
    "Sensitivity",
    "Solution",
    "Solutions",
    "Status",
    "UnstableError",
    "allocate_buffers",
    "buffer_frontier",
    "compare",
    "evaluator",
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
    if name == "report":
        return importlib.import_module(f"{__name__}.reports").report
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
