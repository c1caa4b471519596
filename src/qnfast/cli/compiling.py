"""The command that compiles ahead of time, by making each kind of call on a small network."""

import contextlib
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..errors import ConvergenceError, ModelError, UnstableError
from ..io.files import load
from ..kernels.waiting import COMPILATIONS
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
    }


def _calls(network: Network) -> dict[str, Callable[[], Any]]:
    rates = np.linspace(1, 1.1, _CALIBRATED_DESIGNS)[:, None] * network.service_rate
    sweep = partial(solve_many, network, progress=False, precision=0.2)
    return {
        "solve": partial(solve, network),
        "sweep": partial(sweep, service_rate=rates[:2]),
        "simulate": partial(simulate, network, precision=0.2),
        "calibrated sweep": partial(sweep, service_rate=rates, method="calibrated", measures="throughput"),
        "exact": partial(solve, network, method="exact", max_states=10_000),
    }


@click.command("compile")
@click.argument("models", nargs=-1, type=click.Path(path_type=Path))
def compile_command(models: tuple[Path, ...]) -> None:
    """Compile now, so that later calls need not wait.

    With MODELS, it compiles what solving, sweeping and simulating them needs. Without, it does so for the usual kinds
    of network, which takes a few minutes.
    """
    networks = {str(path): load(path) for path in models} or _usual_networks()
    COMPILATIONS.is_announced = False
    try:
        for name, network in networks.items():
            for what, call in _calls(network).items():
                started, before = time.perf_counter(), COMPILATIONS.seconds
                # A method that cannot take the network has nothing to compile for it.
                with (
                    warnings.catch_warnings(action="ignore"),
                    contextlib.suppress(ModelError, UnstableError, ConvergenceError),
                ):
                    call()
                if COMPILATIONS.seconds > before:
                    click.echo(f"{name}, {what}: {time.perf_counter() - started:.0f} s")
    finally:
        COMPILATIONS.is_announced = True
    click.echo("Ready.")
