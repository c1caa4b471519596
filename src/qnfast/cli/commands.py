"""The commands."""

import contextlib
import itertools
import sys
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from .. import __version__, plots
from ..design.derivatives import sensitivity
from ..design.frontier import buffer_frontier
from ..display.layout import in_clauses
from ..errors import ModelError, require, warn
from ..io.design_table import read_designs
from ..io.writing import whole_file
from ..methods.registry import DEFAULT, METHODS, UNNAMED, single_method
from ..model.lowering import lower
from ..model.network import Network, core_of
from ..model.span import BY_CALENDAR, Span, read_span
from ..reports.sweeps import LEADERS
from ..results.measures import NETWORK_MEASURES, measures_of
from ..results.solution import doubts
from ..solving.comparing import compare
from ..solving.many import make_request, solve_many
from ..solving.simulating import MAX_SERVICES, simulate
from ..solving.single import answer, solve
from . import options
from .checks import brief_check, side_by_side
from .compiling import compile_command
from .faults import OneLineErrors, warn_if_given
from .optimizing import optimize_command, read_key
from .output import Output
from .ranges import grid_of, number, takes_ranges
from .screen import screen
from .showing import show_command, template_command
from .streaming import Sampler, Sweep, executor_at, leaders, report_parts, with_doubts, with_fresh_figures, write_parts


class _Total(click.Choice):
    """A measure of the network, or of a class."""

    def convert(self, value: Any, option: click.Parameter | None, context: click.Context | None) -> str:
        owner, dot, measure = value.rpartition(".")
        return owner + dot + super().convert(measure, option, context)


_TOTAL = _Total(NETWORK_MEASURES)
_shows_all = click.option("--all", "shows_all", is_flag=True, help="Print every measure, and not one screen.")


@click.group(cls=OneLineErrors, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Queueing networks with finite buffers and blocking.

    MODEL is a .toml or .json file, a table of stations in .csv or .xlsx, or JMT's .jsimg.
    """


@main.command("solve")
@options.takes_model
@options.writes_output
@options.method_option
@options.tol_option
@options.seed_option
@options.precision_option(0.01)
@options.max_states_option
@click.option("--max-iter", type=int, help="The most iterations to spend.")
@_shows_all
def solve_command(network: Network, output: Output, shows_all: bool, **settings: Any) -> None:
    """Find how the system performs in the long run.

    Where no method is named and the estimate is in doubt, a person gets the figures of a brief check.
    """
    method = single_method(core_of(network).traits, settings["method"])
    request = method.request(*(settings[name] for name in ("tol", "max_iter", "max_states", "seed", "precision")))
    solution = answer(
        network, request._replace(span=Span(step=_step_for(network, output) if method.is_random else None))
    )
    is_checked = settings["method"] is UNNAMED and method is DEFAULT and output.form == "table" and doubts(solution)
    if not is_checked:
        options.warn_of_idle_settings(method.name)
    truth = brief_check(network, settings["seed"], settings["precision"]) if is_checked else None
    if output.form == "table" and not shows_all:
        return print(screen(solution, output.width, truth), file=output.file)
    output.result(solution)
    for table in side_by_side(solution, truth) if truth else ():
        output.file.write("\n")
        output.table(table)


@main.command("simulate")
@options.takes_model
@options.writes_output
@options.seed_option
@options.precision_option(0.01)
@click.option("--max-services", default=MAX_SERVICES, show_default=True, help="The budget.")
@options.threads_option
@options.takes_horizon
@click.option("--step", metavar="TIME|calendar", help="Give figures over time too; as CSV or a workbook, only those.")
@click.option("--replications", type=int, help="With --horizon: run so many, whatever the precision.")
@_shows_all
def simulate_command(network: Network, output: Output, step: str | None, shows_all: bool, **settings: Any) -> None:
    """Estimate the long run, or a horizon, by simulation."""
    length: Any = _step_for(network, output) if step is None else step
    if length not in (None, BY_CALENDAR):
        length = options.time_in("step", length, network)
    run = simulate(network, step=length, **settings)
    if output.form == "table" and not shows_all:
        print(screen(run, output.width), file=output.file)
    else:
        output.result(run.over_time if run.over_time and output.form in ("csv", "xlsx") else run)
    if step and run.over_time and output.form == "table":
        output.file.write("\n")
        output.result(run.over_time)


def _step_for(network: Network, output: Output) -> str | None:
    """A person is told which step is worst."""
    return BY_CALENDAR if lower(network).has_calendars and output.form in ("table", "html") else None


@main.command("compare")
@options.takes_model
@options.writes_output
@options.seed_option
@options.precision_option(0.005)
@click.option("--max-states", default=1_000_000, show_default=True, help="Past this, simulation is the reference.")
def compare_command(network: Network, output: Output, **settings: Any) -> None:
    """Show the approximations' errors on this network."""
    output.result(compare(network, **settings))


@main.command("sensitivity")
@options.takes_model
@options.writes_output
@options.threads_option
@click.option("--measure", default="throughput", show_default=True, help="Such as lead_time, or 'mean_number[ward]'.")
def sensitivity_command(network: Network, output: Output, measure: str, **settings: Any) -> None:
    """Show what more speed, arrivals or room at each station does to a measure."""
    output.result(sensitivity(network, read_key(network, measure), **settings))


@main.command("sweep")
@options.takes_model
@options.writes_output
@takes_ranges
@click.option(
    "--designs", type=click.Path(path_type=Path), help="A .csv or .xlsx table with columns such as capacity[drill]."
)
@click.option("--measures", default="throughput", show_default=True, help="Separated by commas, or 'all'.")
@click.option("--best", type=click.IntRange(1), metavar="K", help="Keep only the best K designs.")
@click.option("--by", type=_TOTAL, default="throughput", show_default=True, help="What is best; also CLASS.MEASURE.")
@click.option("--totals", metavar="N,N,...", help="Keep the best for each of these sums of finite capacities.")
@options.method_option
@options.tol_option
@options.seed_option
@options.precision_option(0.01)
@options.max_states_option
@options.threads_option
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--progress/--no-progress", default=None, help="By default, at a terminal.")
@options.takes_horizon
def sweep_command(
    network: Network,
    output: Output,
    designs: Path | None,
    measures: str,
    best: int | None,
    by: str,
    totals: str | None,
    method: str,
    tol: float,
    seed: int,
    precision: float,
    max_states: int | None,
    threads: int | None,
    scheduler: str | None,
    progress: bool | None,
    horizon: float | None,
    warm_up: float,
    initial: Any,
    **ranges: Any,
) -> None:
    """Solve many designs, from ranges or a table.

    VALUES is FIRST:LAST[:STEP], both ends included, or a list such as 1,2,inf. Without STATION= it applies to every
    station that it can: --capacity 1:6 sweeps all that are bounded and not saturated. A class's value is set by
    CLASS:STATION=VALUES, and one step of a calendar by --servers STATION#STEP=VALUES.
    """
    if (designs is None) != any(ranges.values()):
        raise click.UsageError("give either ranges, such as --capacity 1:6, or --designs FILE")
    is_page = output.form == "html"
    best = best or (LEADERS if is_page and not totals else None)
    if not (ranks := bool(best or totals)):
        warn_if_given("without --best or --totals", "by")
    if scheduler:
        warn_if_given("with --scheduler", "threads")
    if designs is None:
        sources: Any = iter([(grid_of(network, ranges), {})])
    else:
        given = click.get_current_context().params
        sources = read_designs(designs, network, given["encoding"], given["decimal"])
    first, _ = opening = next(sources)
    sources = itertools.chain([opening], sources)
    names = (
        measures_of(first.lowered(slice(1))) if measures == "all" else [name.strip() for name in measures.split(",")]
    )
    span = read_span(network, horizon, warm_up, initial)
    request = make_request(first, [*names, *[by] * ranks], method, tol, None, max_states, seed, precision, span=span)
    options.warn_of_idle_settings(method := request.method)
    if measures == "all" or click.get_current_context().get_parameter_source("measures") == ParameterSource.DEFAULT:
        request = request._replace(precise_measures=("throughput", "work_in_process", *[by] * ranks))
    wanted_totals = list(dict.fromkeys(number(total) for total in totals.split(","))) if totals else []
    with executor_at(scheduler) as executor:
        total = None if designs else len(first)
        sweep = Sweep(sources, total, request, threads=threads, executor=executor, progress=progress)
        with contextlib.closing(iter(sweep)) as parts:  # type: ignore[type-var]
            sampler = Sampler(parts)
            kept = leaders(sampler if is_page else parts, by, best or 1, wanted_totals) if ranks else parts
            if METHODS[method].learns and isinstance(kept, list) and kept and sweep.request.seed is not None:
                kept = with_fresh_figures(kept, by, request, threads=threads, progress=progress)
            elif METHODS[method].is_estimate and isinstance(kept, list):
                kept = with_doubts(kept, request, output.form == "table")
            if is_page:
                report_parts(output, sweep, list(kept), sampler.solutions, by, bool(totals))
            else:
                write_parts(output, kept, with_totals=bool(totals), is_listed=designs is not None)
    if isinstance(kept, list) and len(kept) < max(1, len(wanted_totals)):
        warn(f"no design with an answer {'has some of those totals' if totals else 'was found'}")
    is_read = output.form == "table" and output.file is sys.stdout
    click.echo(in_clauses(sweep.summary(), output.width) if is_read else sweep.summary(), err=not is_read)


main.add_command(optimize_command)
main.add_command(compile_command)
main.add_command(show_command)
main.add_command(template_command)


@main.command("plot")
@options.takes_model
@click.option(
    "--kind",
    type=click.Choice([kind for kind in plots.__all__ if kind != "pareto"]),
    default="network",
    show_default=True,
)
@click.option(
    "--output", "-o", "path", type=click.Path(path_type=Path), required=True, help="A .png, .svg or .pdf file."
)
@options.method_option
@click.option("--budget", type=float, help="The largest, for the frontier.")
@click.option(
    "--measure", default="throughput", help="For a heat map, a curve, by_class and over_time; also NAME[STATION]."
)
@takes_ranges
def plot_command(
    network: Network, kind: str, path: Path, method: str, budget: float | None, measure: str, **ranges: Any
) -> None:
    """Draw a picture. A curve needs one range, as for sweep, and a heat map two."""
    require("matplotlib", "plot").use("agg")
    form = path.suffix.lower()[1:]
    if form not in require("matplotlib.backend_bases", "plot").FigureCanvasBase.get_supported_filetypes():
        raise ModelError(f"{path}: the picture's name must end in a known format, such as .png, .svg or .pdf")
    if (kind in ("heatmap", "curve")) != any(ranges.values()) or (kind == "frontier") != (budget is not None):
        raise click.UsageError(
            "ranges go with --kind heatmap or curve, and --budget with --kind frontier; each needs the other"
        )
    if kind == "frontier" and method != DEFAULT.name:
        raise click.UsageError("the frontier is by the decomposition only")
    if kind not in ("heatmap", "curve", "by_class", "over_time"):
        warn_if_given(f"with --kind {kind}", "measure")
    measure, station = (key, None) if isinstance(key := read_key(network, measure), str) else key[:2]
    with whole_file(path, "wb") as file:
        if budget is not None:
            ax = plots.frontier(buffer_frontier(network, budget))
        elif any(ranges.values()):
            results = solve_many(network, grid_of(network, ranges), measures=measure, method=method)
            ax = getattr(plots, kind)(results, measure, station=station)
        elif kind == "by_class":
            ax = plots.by_class(solve(network, method=method), measure, station)
        elif kind == "over_time":
            ax = plots.over_time(simulate(network, seed=0, step=BY_CALENDAR), measure, station)
        else:
            ax = getattr(plots, kind)(solve(network, method=method))
        try:
            ax.figure.savefig(file, format=form, dpi=130)  # type: ignore[union-attr]
        except (RuntimeError, ValueError) as error:  # some formats need other programs, such as TeX
            raise ModelError(f"{path}: cannot be drawn as {form}: {error}") from None
