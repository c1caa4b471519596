"""The commands that help to get a model in: one reads it back, and one gives a table to start from."""

import math
import textwrap
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..display.layout import lay_out, terminal_width
from ..display.rounding import printable
from ..errors import ModelError
from ..io.files import save
from ..io.templates import TEMPLATES, write_template
from ..model.calendars import time_text
from ..model.class_reading import calendar_in_force
from ..model.fields import choices_for
from ..model.lowering import lower
from ..model.network import Network, core_of
from ..model.places import described, place_text, public_word
from ..model.words import plural
from ..results.wording import UNBROKEN, figure, scale_for
from . import options

_MOST_SLOTS_SHOWN = 48
_IN_THE_TABLE = {
    "arrival_rate",
    "service_rate",
    "service_scv",
    "servers",
    "capacity",
    "mttf",
    "mttr",
    "scrap",
    "routing",
}


@click.command("show")
@options.takes_model
@click.option("--output", "-o", "path", type=click.Path(path_type=Path), help="Save it as a .toml or .json model too.")
def show_command(network: Network, account: tuple[list[str], list[str]], path: Path | None) -> None:
    """Print the model as it was understood, with all that was assumed or passed over."""
    if path and path.exists() and path.samefile(click.get_current_context().params["model"]):
        raise ModelError(f"{path}: the output would overwrite an input")
    width, unit = terminal_width(), network.time_unit
    lines = [
        f"{len(network)} station{'s' * (len(network) > 1)}" + ("" if unit else "; times and rates have no unit"),
        "",
    ]
    lines += lay_out(_stations(network), width)
    sections = {"Routes": _routes(network), "Further rules": _rules(network), "Calendars": _calendars(network)}
    sections |= {"How it was read": [text for text in account[0] if "passed over" not in text]}
    sections |= {"Assumed or passed over": [*account[1], *(text for text in account[0] if "passed over" in text)]}
    for heading, entries in sections.items():
        lines += ["", heading] * bool(entries)
        for entry in entries:
            lines += textwrap.wrap(
                printable(entry.replace(UNBROKEN, " ")), width, initial_indent="  ", subsequent_indent="      "
            )
    click.echo("\n".join(lines).replace(UNBROKEN, " "))
    if path:
        save(network, path)


@click.command("template")
@click.argument("kind", type=click.Choice(list(TEMPLATES)))
@click.argument("path", type=click.Path(path_type=Path))
def template_command(kind: str, path: Path) -> None:
    """Write a filled table to start from, as .xlsx or .csv. Its every column explains itself."""
    if path.exists():
        raise ModelError(f"{path} exists already; give another name")
    write_template(kind, path)
    click.echo(f"Edit {path}, and check it with: qnfast show {path}")


def _stations(network: Network) -> dict[str, list[str]]:
    unit, core = network.time_unit, core_of(network)

    def texts(word: str, none: float | None = None) -> list[str]:
        values = getattr(network, word).astype(np.float64).tolist()
        return ["" if value == none else figure(word, value, None, unit) for value in values]

    def spread(station: int) -> str:
        shape, scv = core.shapes.get(("service_time", station)), network.service_scv[station]
        usual = {0: "constant", 1: "exponential"}.get(scv) if shape is None else None
        return usual or f"{shape.family if shape else 'gamma'}, cv {scv**0.5:.3g}"

    found = {
        "station": list(map(printable, network.labels)),
        "arrivals": [text.replace("unlimited", "saturated") for text in texts("arrival_rate", 0)],
        "service": texts("service_time"),
        "spread": list(map(spread, range(len(network)))),
        plural(network.words["server"]): texts("servers"),
        "waiting_places": texts("waiting_places"),
        "mttf": texts("mttf", math.inf),
        "mttr": texts("mttr", 0),
        "scrap": texts("scrap", 0),
    }
    return {heading: cells for heading, cells in found.items() if any(cells)}


def _routes(network: Network) -> list[str]:
    found = []
    for station, label in enumerate(network.labels):
        shares = {str(target): share for (source, target), share in network.routing.items() if source == label}
        shares |= {"out": rest} if (rest := 1 - sum(shares.values())) > 1e-9 else {}
        ends = [end if share == 1 else f"{end} {100 * share:.4g}%" for end, share in shares.items()]
        found.append(f"{label} -> {(' and ' if network.forks[station] else ', ').join(ends)}")
    return found


def _rules(network: Network) -> list[str]:
    """Every value that is not in the table, and is not the default."""
    core, unit = core_of(network), network.time_unit
    blank, found = vars(core_of(Network(1, 1, 1, {})).parameters), []
    for word, row in ((word, row) for word, row in vars(core.parameters).items() if word not in _IN_THE_TABLE):
        default = blank[word].item() if word in blank and blank[word].size else -1 if word == "input_places" else None
        for column, value in enumerate(row[0].tolist() if not word.startswith(("slot.", "fewest.")) else ()):
            if value == value and value != default:
                choices = choices_for(name := public_word(word))
                text = str(choices[int(value)]).lower() if choices else figure(name, value, None, unit)
                found.append(f"{described(core.layout, word, column)}: {text}")
    owners: dict[str, Any] = {"": {"overflow": network.overflow}} | {
        f" of class {name!r}": own for name, own in network.classes.items()
    }
    for owner, words in owners.items():
        found += [
            f"{word}{owner} at station {at!r}: {ends}"
            for word in ("overflow", "becomes")
            for at, ends in words.get(word, {}).items()
        ]
        found += [f"units{owner} leave after station {at!r}" for at, end in words.get("routing", ()) if end is None]
    return found


def _calendars(network: Network) -> list[str]:
    model, unit, found = lower(network), network.time_unit, []
    for word, column in model.layout.calendars:
        every, starts, values = calendar_in_force(model.layout, model.given, word, column)
        scale = scale_for(public_word(word), values, unit)
        slots = [f"{time_text(start, unit, every)} {scale.number(value)}" for start, value in zip(starts, values)]
        slots[_MOST_SLOTS_SHOWN:] = [f"and {len(slots) - _MOST_SLOTS_SHOWN} more"] * (len(slots) > _MOST_SLOTS_SHOWN)
        repeat = f", every {figure('step', every, None, unit)}" * (every < math.inf)
        found.append(
            f"{public_word(word)}{f' ({scale.unit})' * bool(scale.unit)} of "
            f"{place_text(model.layout, word, column)}{repeat}: {', '.join(slots)}"
        )
    return found
