"""The commands."""

import contextlib
import signal
import sys
import threading
import warnings
from pathlib import Path
from typing import Any, NoReturn

import click

from .. import __version__, plots
from ..design.allocation import allocate_buffers
from ..design.frontier import buffer_frontier
from ..design.judges import OBJECTIVES
from ..design.minimum import minimize_buffers
from ..design.space import choose_stations
from ..errors import ConvergenceError, ModelError, UnstableError, require
from ..io.design_table import find_station, read_designs
from ..io.text import whole_file
from ..methods.registry import METHODS, REFINEMENTS
from ..model.network import Network
from ..results.measures import MEASURES, NETWORK_MEASURES
from ..solving.comparing import compare
from ..solving.many import make_request, solve_many
from ..solving.simulating import MAX_SERVICES, simulate
from ..solving.single import solve
from . import options
from .output import Output
from .streaming import Sweep, executor_at, leaders, write_parts


class _OneLineErrors(click.Group):
    def invoke(self, context: click.Context) -> Any:
        if threading.current_thread() is threading.main_thread():
            # Unwinding, unlike the default, removes an unfinished output file.
            signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *details, **named: click.echo(f"Warning: {message}", err=True)
            try:
                return super().invoke(context)
            except BrokenPipeError:
                raise  # click ends quietly on this
            except OSError as error:
                _fail(f"{error.filename}: {error.strerror}" if error.filename else error)
            except click.UsageError as error:
                _fail(error.format_message(), status=2)
            except (ModelError, UnstableError, ConvergenceError, ImportError, MemoryError) as error:
                files = tuple(context.meta.get("qnfast.files", ()))  # the model comes first
                _fail(error if not files or str(error).startswith(files) else f"{files[0]}: {error}")


def _fail(message: object, status: int = 1) -> NoReturn:
    click.echo(f"Error: {' '.join(str(message).splitlines())}", err=True)
    sys.exit(status)


@click.group(cls=_OneLineErrors, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Queueing networks with finite buffers and blocking. MODEL is a .toml, .json or JMT .jsimg file."""


@main.command("solve")
@options.takes_model
@options.writes_output
@options.method_option
@options.tol_option
@options.max_states_option
@click.option("--max-iter", type=int, help="The most iterations to spend.")
def solve_command(network: Network, output: Output, **settings: Any) -> None:
    """Find the steady state."""
    output.result(solve(network, **settings))


@main.command("simulate")
@options.takes_model
@options.writes_output
@options.seed_option
@options.precision_option(0.01)
@click.option("--max-services", default=MAX_SERVICES, show_default=True, help="The budget.")
@options.threads_option
def simulate_command(network: Network, output: Output, **settings: Any) -> None:
    """Estimate the steady state by simulation."""
    output.result(simulate(network, **settings))


@main.command("compare")
@options.takes_model
@options.writes_output
@options.seed_option
@options.precision_option(0.005)
@click.option("--max-states", default=1_000_000, show_default=True, help="Past this, simulation is the reference.")
def compare_command(network: Network, output: Output, **settings: Any) -> None:
    """Show the approximations' errors on this network."""
    output.result(compare(network, **settings))


@main.command("sweep")
@options.takes_model
@options.writes_output
@options.takes_ranges
@click.option("--designs", type=click.Path(path_type=Path), help="A CSV file with columns such as capacity[drill].")
@click.option("--decimal", type=click.Choice([".", ","]), help="That file's decimal mark, where it is ambiguous.")
@click.option("--measures", default="throughput", show_default=True, help="Separated by commas, or 'all'.")
@click.option("--best", type=click.IntRange(1), metavar="K", help="Keep only the best K designs.")
@click.option(
    "--by", type=click.Choice(NETWORK_MEASURES), default="throughput", show_default=True, help="What is best."
)
@click.option("--totals", metavar="N,N,...", help="Keep the best for each of these sums of finite capacities.")
@options.method_option
@options.tol_option
@options.max_states_option
@options.threads_option
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--progress/--no-progress", default=None, help="By default, at a terminal.")
def sweep_command(
    network: Network,
    output: Output,
    designs: Path | None,
    decimal: str | None,
    measures: str,
    best: int | None,
    by: str,
    totals: str | None,
    method: str,
    tol: float,
    max_states: int | None,
    threads: int | None,
    scheduler: str | None,
    progress: bool | None,
    **ranges: Any,
) -> None:
    """Solve many designs, from ranges or a CSV file.

    VALUES is FIRST:LAST[:STEP], both ends included, or a list such as 1,2,inf. Without STATION= it applies to every
    station that it can: --capacity 1:6 sweeps all that are bounded and not saturated.
    """
    if (designs is None) != any(ranges.values()):
        raise click.UsageError("give either ranges, such as --capacity 1:6, or --designs FILE")
    ranks = bool(best or totals)
    names = MEASURES if measures == "all" else [name.strip() for name in measures.split(",")]
    request = make_request(network, [*names, *[by] * ranks], method, tol, max_states=max_states)
    wanted_totals = list(dict.fromkeys(options.number(total) for total in totals.split(","))) if totals else []
    if designs is None:
        sources: Any = [options.grid_of(network, ranges)]
    else:
        sources = read_designs(designs, network, click.get_current_context().params["encoding"], decimal)
    with executor_at(scheduler) as executor:
        total = None if designs else len(sources[0])
        sweep = Sweep(sources, total, request, threads=threads, executor=executor, progress=progress)
        with contextlib.closing(iter(sweep)) as parts:  # type: ignore[type-var]
            kept = leaders(parts, by, best or 1, wanted_totals) if ranks else parts
            write_parts(output, kept, with_totals=bool(totals))
    if isinstance(kept, list) and len(kept) < max(1, len(wanted_totals)):
        warnings.warn(f"no design with an answer {'has some of those totals' if totals else 'was found'}", stacklevel=1)
    click.echo(
        sweep.summary(), file=output.file if output.form == "table" and output.file is sys.stdout else sys.stderr
    )


@main.command("optimize")
@options.takes_model
@options.writes_output
@click.option("--budget", type=float, help="Spread this many waiting places, or this much cost.")
@click.option("--objective", type=click.Choice(OBJECTIVES), help="For --budget.")
@click.option("--frontier", is_flag=True, help="Give the best for every budget up to --budget.")
@click.option("--throughput", type=float, help="Find the fewest places that reach this.")
@click.option("--max-lead-time", type=float, help="Find the fewest places that stay within this.")
@click.option("--max-work-in-process", type=float, help="Likewise.")
@click.option("--station", "chosen", multiple=True, help="Repeat for each; by default all bounded, unsaturated ones.")
@click.option("--min-places", multiple=True, metavar="[STATION=]N")
@click.option("--max-places", multiple=True, metavar="[STATION=]N")
@click.option("--cost", multiple=True, metavar="[STATION=]COST", help="Of one waiting place.")
@click.option("--exhaustive/--search", default=None, help="By default, enumerate up to three million.")
@click.option("--refine", type=click.Choice(REFINEMENTS), help="Judge the finalists by this method.")
@options.seed_option
@options.precision_option(0.005)
@options.threads_option
def optimize_command(
    network: Network,
    output: Output,
    budget: float | None,
    objective: str | None,
    frontier: bool,
    chosen: Any,
    **settings: Any,
) -> None:
    """Choose the buffers, for a budget or for a target."""
    targets = {name: settings.pop(name) for name in ("throughput", "max_lead_time", "max_work_in_process")}
    if (budget is None) == all(target is None for target in targets.values()):
        raise click.UsageError("give either --budget, or targets: --throughput, --max-lead-time, --max-work-in-process")
    if (budget is None and (objective or frontier)) or (frontier and (objective or settings["refine"])):
        raise click.UsageError(
            "--objective and --frontier need --budget, and --frontier takes no --objective or --refine"
        )
    stations = choose_stations(network, [find_station(network, name) for name in chosen] or None)
    settings["stations"] = stations
    for name in ("min_places", "max_places", "cost"):
        settings[name] = options.per_station(network, f"--{name.replace('_', '-')}", settings[name], stations)
    if budget is None:
        output.result(minimize_buffers(network, **targets, **settings))
    elif frontier:
        unused = ("refine", "seed", "precision")
        output.result(
            buffer_frontier(network, budget, **{name: settings[name] for name in settings if name not in unused})
        )
    else:
        output.result(allocate_buffers(network, budget, objective=objective or "throughput", **settings))


@main.command("plot")
@options.takes_model
@click.option("--kind", type=click.Choice(plots.__all__), default="network", show_default=True)
@click.option(
    "--output", "-o", "path", type=click.Path(path_type=Path), required=True, help="A .png, .svg or .pdf file."
)
@click.option("--method", type=click.Choice(list(METHODS)), default="decomposition", show_default=True)
@click.option("--budget", type=float, help="The largest, for the frontier.")
@click.option("--measure", type=click.Choice(NETWORK_MEASURES), default="throughput", help="For the heat map.")
@options.takes_ranges
def plot_command(
    network: Network, kind: str, path: Path, method: str, budget: float | None, measure: str, **ranges: Any
) -> None:
    """Draw a picture. A heat map needs two ranges, as for sweep."""
    require("matplotlib", "plot").use("agg")
    form = path.suffix.lower()[1:]
    if form not in require("matplotlib.backend_bases", "plot").FigureCanvasBase.get_supported_filetypes():
        raise ModelError(f"{path}: the picture's name must end in a known format, such as .png, .svg or .pdf")
    if (kind == "heatmap") != any(ranges.values()) or (kind == "frontier") != (budget is not None):
        raise click.UsageError("ranges go with --kind heatmap, and --budget with --kind frontier; each needs the other")
    if kind == "frontier" and method != "decomposition":
        raise click.UsageError("the frontier is by the decomposition only")
    with whole_file(path, "wb") as file:
        if budget is not None:
            ax = plots.frontier(buffer_frontier(network, budget))
        elif kind == "heatmap":
            ax = plots.heatmap(
                solve_many(network, options.grid_of(network, ranges), measures=measure, method=method), measure
            )
        else:
            ax = getattr(plots, kind)(
                simulate(network, seed=0) if method == "simulation" else solve(network, method=method)
            )
        ax.figure.savefig(file, format=form, dpi=130)  # type: ignore[union-attr]
