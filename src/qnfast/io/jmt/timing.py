"""A node's distribution of times."""

from xml.etree.ElementTree import Element

from ...errors import ModelError
from .elements import class_name, first_child, in_words, number_in, values_in
from .nodes import Node


def is_switched_off(node: Node) -> bool:
    strategy = _strategy(node)
    return values_in(strategy) == ["null"] or class_name(strategy) == "DisabledServiceTimeStrategy"


def _strategy(node: Node) -> Element:
    return first_child(node.parameter("ServerStrategy" if "ServerStrategy" in node.parameters else "ServiceStrategy"))


def timing(node: Node) -> tuple[float, float]:
    """The rate and the squared coefficient of variation."""
    strategy, role = _strategy(node), "arrival" if node.kind == "source" else "service"
    if class_name(strategy) != "ServiceTimeStrategy" or len(strategy.findall("subParameter")) != 2:
        raise ModelError(f"{role} timing of the kind {in_words(class_name(strategy))!r} needs one fixed distribution")
    distribution, values = strategy.findall("subParameter")
    name = in_words(class_name(distribution))
    try:
        match class_name(distribution):
            case "Exponential":
                return number_in(values, "lambda"), 1.0
            case "DeterministicDistr":
                return 1 / number_in(values, "t"), 0.0
            case "Erlang":
                return number_in(values, "alpha") / number_in(values, "r"), 1 / number_in(values, "r")
            case "GammaDistr":
                return 1 / (number_in(values, "alpha") * number_in(values, "beta")), 1 / number_in(values, "alpha")
    except ZeroDivisionError:
        raise ModelError(f"its {name} {role} distribution has a parameter of 0") from None
    raise ModelError(f"the {role} distribution {name!r} is not supported")
