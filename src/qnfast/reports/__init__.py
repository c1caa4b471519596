"""One self-contained page for any result.

page.py        what a page holds, and its rendering by page.html
wording.py     a search's choices and limits as a manager reads them
checking.py    the simulations that a page adds to a result
parts.py       the sections that several pages share
searches.py, frontiers.py, solutions.py, sweeps.py    the pages
"""

from ..design.allocation import Allocation
from ..design.derivatives import Sensitivity
from ..design.frontier import Frontier
from ..design.optimum import Optimum
from ..errors import ModelError
from ..io.text import FilePath
from ..io.writing import whole_file
from ..results.solution import Solution
from ..results.solutions import Solutions
from ..solving.comparing import Comparison
from .frontiers import frontier_page
from .page import Page, check_installed, render
from .searches import search_page
from .solutions import comparison_page, sensitivity_page, solution_page
from .sweeps import solutions_page

__all__ = ["Page", "check_installed", "page_of", "render", "report"]


def report(
    result: Solution | Solutions | Allocation | Optimum | Frontier | Sensitivity | Comparison, path: FilePath
) -> None:
    """Write a result as one HTML page, which needs no network and prints well.

    The page for a search sets the proposal beside today's design, and shows what one step more or less would do.
    Those figures, and any estimate that is in doubt, are checked by ``method="auto"``, which takes a few seconds.
    This function needs the extra ``report``.

    Parameters
    ----------
    result : Solution, Solutions, Allocation, Optimum, Frontier, Sensitivity or Comparison
        What a function of qnfast returned.
    path : str or path
        The file to write. It appears whole or not at all.

    Examples
    --------
    >>> import qnfast as qn
    >>> line = qn.Network.line(service_rate=[1.1, 0.9, 1.2], capacity=2)
    >>> qn.report(qn.allocate_buffers(line, budget=6), "buffers.html")
    """
    check_installed()
    with whole_file(path) as file:
        file.write(render(page_of(result)))


def page_of(result: object) -> Page:
    match result:
        case Allocation() | Optimum():
            return search_page(result)
        case Solution():
            return solution_page(result)
        case Solutions():
            return solutions_page(result)
        case Frontier():
            return frontier_page(result)
        case Sensitivity():
            return sensitivity_page(result)
        case Comparison():
            return comparison_page(result)
    raise ModelError(
        f"a report takes the result of solve, solve_many, compare or a search, not a {type(result).__name__}"
    )
