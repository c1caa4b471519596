"""Load and save models."""

import json
import math
import re
import tomllib
from pathlib import Path
from typing import Any

from ..errors import ModelError, naming
from ..model.network import Network, check_network
from .schema import from_document, to_document
from .text import FilePath, choose_encoding, decode, read_bytes, whole_file

LARGEST_MODEL = 32 * 2**20
LARGEST_JMT_MODEL = 256 * 2**20  # these carry stored results

# Strings and comments match too, so that the words inside them are passed over.
_BARE_INFINITY = re.compile(
    r"""("(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|\#.*)|(?<=[=:])\s*+\+?(?:infinity|inf|∞)(?=\s*(?:[,}\#]|$))""", re.I | re.M
)


def load(path: FilePath, *, encoding: str | None = None, round_robin_as_random: bool = False) -> Network:
    """Read a model from .toml, .json, or JMT's .jsimg.

    encoding: for a file in a code page other than Windows-1252. Unicode files are recognised.
    round_robin_as_random: take JMT's round-robin routing as an even random split, which is burstier.
    """
    with naming(path):
        suffix = _suffix(path, (".toml", ".json", ".jsimg", ".jsimw", ".jsim"))
        if suffix.startswith(".jsim"):
            from .jmt import read_jmt

            return read_jmt(read_bytes(path, LARGEST_JMT_MODEL), encoding, round_robin_as_random)
        data = read_bytes(path, LARGEST_MODEL)
        text = decode(data, choose_encoding(data, encoding))
        text = _BARE_INFINITY.sub(lambda match: match[1] or match[0].replace(match[0].strip(), '"inf"'), text)
        try:
            document = tomllib.loads(text) if suffix == ".toml" else json.loads(text, object_pairs_hook=_unique_keys)
        except RecursionError:
            raise ModelError("the file is nested too deeply to be a model") from None
        except ValueError as error:
            hint = "; decimals need a point, not a comma" if re.search(r"[=:]\s*\d+,\d", text) else ""
            raise ModelError(f"not valid {suffix[1:].upper()}: {error}{hint}") from None
        return from_document(document)


def save(network: Network, path: FilePath) -> None:
    """Write a model to .toml or .json, so that `load` gives an equal one. The file appears whole or not at all."""
    check_network(network)
    with naming(path):
        suffix = _suffix(path, (".toml", ".json"))
        document = to_document(network)
        data = (_toml if suffix == ".toml" else _json)(document).encode()
        if len(data) > LARGEST_MODEL:
            raise ModelError(
                f"the model would be over the limit of {LARGEST_MODEL // 2**20} MB, and could not be loaded"
            )
    with whole_file(path, "wb") as file:
        file.write(data)


def _suffix(path: FilePath, known: tuple[str, ...]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in known:
        raise ModelError(f"the file's name must end in one of {', '.join(known)}")
    return suffix


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"key {key!r} is given twice")
        table[key] = value
    return table


def _toml(document: dict[str, Any]) -> str:
    import tomli_w

    # A line for each key, as people type them; the library would give `to` a section of its own.
    lines = [f"version = {document['version']}"]
    for station in document["station"]:
        targets = [tomli_w.dumps({name: value}).strip() for name, value in station.pop("to", {}).items()]
        lines += ["", "[[station]]", tomli_w.dumps(station).strip()]
        lines += [f"to = {{ {', '.join(targets)} }}"] * bool(targets)
    return "\n".join(lines) + "\n"


def _json(document: dict[str, Any]) -> str:
    for station in document["station"]:
        station.update({key: "inf" for key, value in station.items() if value == math.inf})
    return json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
