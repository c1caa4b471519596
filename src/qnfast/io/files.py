"""Load and save models."""

import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ModelError, naming
from ..model.network import Network, check_network
from . import pathsimr
from .questions import Options
from .schema import from_document, to_document
from .sheets import WORKBOOKS
from .station_table import read_stations
from .syntax import parse
from .text import FilePath, choose_encoding, decode, read_bytes
from .writing import whole_file

_TABLES = (".csv", ".tsv", *WORKBOOKS)
LARGEST_MODEL = 32 * 2**20
LARGEST_JMT_MODEL = 256 * 2**20  # these carry stored results


def load(
    path: FilePath,
    *,
    encoding: str | None = None,
    round_robin_as_random: bool = False,
    decimal: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    time_unit: str | None = None,
    calendar: FilePath | None = None,
    layout: str | None = None,
) -> Network:
    """Read a model from a file.

    Parameters
    ----------
    path : str or path
        A model in .toml or .json, one of JMT's in .jsimg, PathSimR's network in .csv, or a table of stations in
        .csv, .tsv or .xlsx.
    encoding : str, optional
        For a file in a code page other than Windows-1252. Unicode files are recognised.
    round_robin_as_random : bool, default False
        Whether to take JMT's round-robin routing as an even random split, which is burstier.
    decimal : {".", ","}, optional
        A table's decimal mark, where its numbers leave that in doubt.
    columns : mapping, optional
        What a table's headings mean, such as ``{"Conveyor": "waiting_places"}``. None passes over a column or a sheet,
        and ``"cycle_time (min)"`` gives a unit too.
    time_unit : {"s", "min", "h", "d"}, optional
        The model is converted to it. If the file names no unit, its bare numbers are in this one.
    calendar : str or path, optional
        PathSimR's calendar file, if it is not beside the network's under a like name; or a table's calendar.
    layout : {"line", "separate"}, optional
        How the rows of a table without routes connect, where that is in doubt.

    Returns
    -------
    Network

    Raises
    ------
    ModelError
        If the file is not a valid model. The message names the place.

    Examples
    --------
    >>> import qnfast as qn
    >>> with open("line.csv", "w") as sheet:
    ...     print("Machine,Arrival rate (per h),Cycle time (s),Waiting places", file=sheet)
    ...     print("turn,70,40,5", file=sheet)
    ...     print("mill,,45,3", file=sheet)
    >>> qn.load("line.csv", time_unit="h").service_rate
    array([90., 80.])
    """
    options = Options(
        encoding, decimal, {} if columns is None else columns, time_unit, calendar=calendar, layout=layout
    )
    return read_model(path, options, round_robin_as_random)


def read_model(path: FilePath, options: Options, round_robin_as_random: bool) -> Network:
    with naming(path):
        suffix = _suffix(path, (".toml", ".json", *_TABLES, ".jsimg", ".jsimw", ".jsim"))
        rows = pathsimr.rows_of(path, options.encoding) if suffix in (".csv", ".tsv") else None
        if suffix in _TABLES and not rows:
            return read_stations(path, options, LARGEST_MODEL)
        if options.columns or options.layout or (options.calendar and not rows):
            raise ModelError(
                "only a table of stations has columns or a layout to explain, or a calendar in a second file"
            )
        if rows:
            network = pathsimr.read_pathsimr(path, rows, options.calendar, options.encoding)
        elif suffix.startswith(".jsim"):
            from .jmt import read_jmt

            network = read_jmt(read_bytes(path, LARGEST_JMT_MODEL), options.encoding, round_robin_as_random)
        else:
            data = read_bytes(path, LARGEST_MODEL)
            text = decode(data, choose_encoding(data, options.encoding))
            network = from_document(parse(text, suffix[1:]), options.time_unit)
        return network if options.time_unit is None else network.replace(time_unit=options.time_unit)


def save(network: Network, path: FilePath) -> None:
    """Write a model to a file, from which `load` gives an equal one.

    Parameters
    ----------
    network : Network
        The model.
    path : str or path
        Its name ends in .toml or .json. The file appears whole or not at all.

    Examples
    --------
    >>> import qnfast as qn
    >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
    >>> qn.save(line, "line.toml")
    >>> qn.load("line.toml") == line
    True
    """
    check_network(network)
    with naming(path):
        suffix = _suffix(path, (".toml", ".json"))
        document = to_document(network)
        text = (_toml if suffix == ".toml" else _json)(document)
        if len(text.encode(errors="replace")) > LARGEST_MODEL:
            raise ModelError(
                f"the model would be over the limit of {LARGEST_MODEL // 2**20} MB, and could not be loaded"
            )
    with whole_file(path) as file:
        file.write(text)


def _suffix(path: FilePath, known: tuple[str, ...]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in known:
        raise ModelError(f"the file's name must end in one of {', '.join(known)}")
    return suffix


def model_text(network: Network) -> str:
    """What `save` writes to a .toml file; but observed times, which may be patients', give way to a summary."""
    return _toml(_mapped(to_document(network), _summarised))


def _mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    """With the change made to every table and value within it."""
    if isinstance(value := change(value), dict):
        return {key: _mapped(entry, change) for key, entry in value.items()}
    return [_mapped(entry, change) for entry in value] if isinstance(value, list) else value


def _summarised(value: Any) -> Any:
    # A station may be named so too, but what goes by station is no list of numbers.
    times = value.get("observed") if isinstance(value, dict) else None
    if not isinstance(times, list) or not all(isinstance(time, float) for time in times):
        return value
    if len(set(times)) < 3:  # their mean and spread would give them away
        return value | {"observed": []}
    mean, sd = (float(f"{figure:.4g}") for figure in (np.mean(times), np.std(times)))
    return {key: value[key] for key in value if key != "observed"} | {"distribution": "gamma", "mean": mean, "sd": sd}


def _toml(document: dict[str, Any]) -> str:
    import tomli_w

    def quoted(key: str) -> str:
        return tomli_w.dumps({key: 0}).rpartition(" = ")[0]

    def line(key: str, value: Any) -> str:
        """One for each key, as people type them; the library would give a table a section of its own."""
        return f"{quoted(key)} = {inline(value)}"

    def inline(value: Any) -> str:
        if isinstance(value, dict):
            return f"{{ {', '.join(line(*pair) for pair in value.items())} }}" if value else "{}"
        if isinstance(value, list):
            return f"[{', '.join(map(inline, value))}]"
        return repr(value) if isinstance(value, float) else tomli_w.dumps({"key": value}).strip().partition(" = ")[2]

    lines = [line(key, value) for key, value in document.items() if key not in ("station", "class")]
    sections = [("[[station]]", station) for station in document["station"]]
    sections += [(f"[class.{quoted(name)}]", words) for name, words in document.get("class", {}).items()]
    for heading, table in sections:
        lines += ["", heading, *(line(*pair) for pair in table.items())]
    return "\n".join(lines) + "\n"


def _json(document: dict[str, Any]) -> str:
    document = _mapped(document, lambda value: "inf" if value == math.inf else value)
    return json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
