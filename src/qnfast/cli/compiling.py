"""The command that compiles ahead of time, by making each kind of call on a small network."""

import contextlib
import multiprocessing
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..embedding.evaluator import evaluator
from ..errors import ConvergenceError, ModelError, UnstableError
from ..io.files import load
from ..kernels.waiting import COMPILATIONS
from ..model.arguments import check_threads
from ..model.network import Network
from ..solving.many import solve_many
from ..solving.simulating import simulate
from ..solving.single import solve

_CALIBRATED_DESIGNS = 600  # enough for a sample to be taken


def _usual_networks() -> dict[str, Network]:
    line = Network.line([1.1, 1.0, 1.2], 3)
    split = line.replace(arrival_rate={0: 0.8}, arcs={(0, 1): 0.5, (0, 2): 0.5})
    return {
        "a line": line,
        "a network": split,
        "other times": split.replace(service_scv=0.5),
        "wards": split.replace(servers=2),
        "breakdowns": line.replace(service_scv=0, mttf=50, mttr=5),
        "pallets": line.replace(population={0: 4}),
        "assembly": Network([np.inf, np.inf, 0], [1.1, 1.0, 1.2], 3, {(0, 2): 1, (1, 2): 1}, assembles={2: True}),
        "classes": split.replace(classes={"first": {"share": 0.5, "priority": -1}, "second": {}}),
        "calendars": split.replace(arrival_rate={0: {"every": 20, "values": [0.5, 1]}}),
        "a long line": Network.line([1] * 100, 3),  # which takes Newton's method
    }


def _calls(network: Network) -> dict[str, dict[str, Callable[[], Any]]]:
    """By family. No two of the first three share a kernel, so that no two processes write to one file of the cache."""
    from ..kernels.pages import map_pages

    rates = np.linspace(1, 1.1, _CALIBRATED_DESIGNS)[:, None] * network.service_rate
    sweep = partial(solve_many, network, progress=False, precision=0.2)

    def evaluate(method: str) -> None:
        station = int(network.service_rate.argmin())
        f = evaluator(network, method=method, precision=0.2, service_rate={station: rates[[0, -1], station]})
        f(rates[0, [station]])
        f(rates[:8, [station]])

    return {
        "estimates": {
            "solve": partial(solve, network),
            "sweep": partial(sweep, service_rate=rates[:2]),
            "sweep of throughput": partial(sweep, service_rate=rates[:2], measures="throughput"),
            "quick sweep": partial(sweep, service_rate=rates[:2], method="quick"),
            "large sweep": partial(map_pages, np.zeros(2**14)),
            "evaluator": partial(evaluate, "decomposition"),
        },
        "simulation": {
            "simulate": partial(simulate, network, precision=0.2),
            "horizon": partial(simulate, network, precision=0.2, horizon=20 / network.service_rate.min()),
            "simulated sweep": partial(sweep, service_rate=rates[:64], method="simulation"),
        },
        "chains": {name: partial(solve, network, method=name, max_states=500_000) for name in ("exact", "cluster")},
        "calibration": {
            "calibrated sweep": partial(sweep, service_rate=rates, method="calibrated", measures="throughput"),
            "calibrated evaluator": partial(evaluate, "calibrated"),
        },
    }


def _compile(networks: dict[str, Network], family: str) -> None:
    from ..methods.decomposition import borrowing

    COMPILATIONS.is_announced, borrowing.solves_left = False, 0
    for name, network in networks.items():
        for what, call in _calls(network)[family].items():
            started, before = time.perf_counter(), COMPILATIONS.seconds
            # A method that cannot take the network has nothing to compile for it.
            with (
                warnings.catch_warnings(action="ignore"),
                contextlib.suppress(ModelError, UnstableError, ConvergenceError),
            ):
                call()
            if COMPILATIONS.seconds > before:
                click.echo(f"{name}, {what}: {time.perf_counter() - started:.0f} s")


@click.command("compile")
@click.argument("models", nargs=-1, type=click.Path(path_type=Path))
def compile_command(models: tuple[Path, ...]) -> None:
    """Compile now, so that later calls need not wait.

    With MODELS, it compiles what solving, sweeping, simulating and evaluating them needs. Without, it does so for the
    usual kinds of network, which takes a few minutes. It uses up to three cores.
    """
    networks = {str(path): load(path) for path in models} or _usual_networks()
    *apart, last = _calls(next(iter(networks.values())))
    with ProcessPoolExecutor(min(len(apart), check_threads(None)), multiprocessing.get_context("spawn")) as pool:
        list(pool.map(partial(_compile, networks), apart))
        pool.submit(_compile, networks, last).result()
    click.echo("Ready.")
