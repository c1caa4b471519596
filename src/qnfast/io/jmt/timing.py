"""A node's distribution of times."""

from functools import partial
from xml.etree.ElementTree import Element

from ...errors import ModelError
from ..times import NO_TIME, Times, constant, lognormal, pareto, phase_type, weibull
from .elements import class_name, first_child, in_words, number_in, values_in
from .nodes import Node


def is_switched_off(node: Node) -> bool:
    strategy = _strategy(node)
    return values_in(strategy) == ["null"] or class_name(strategy) == "DisabledServiceTimeStrategy"


def _strategy(node: Node) -> Element:
    return first_child(node.parameter("ServerStrategy" if "ServerStrategy" in node.parameters else "ServiceStrategy"))


def timing(node: Node) -> Times:
    if node.takes_no_time or (node.kind == "station" and class_name(_strategy(node)) == "ZeroServiceTimeStrategy"):
        return NO_TIME
    strategy, role = _strategy(node), "arrival" if node.kind == "source" else "service"
    if class_name(strategy) != "ServiceTimeStrategy" or len(strategy.findall("subParameter")) != 2:
        raise ModelError(f"{role} timing of the kind {in_words(class_name(strategy))!r} needs one fixed distribution")
    distribution, values = strategy.findall("subParameter")
    name = in_words(class_name(distribution))
    number = partial(number_in, values)
    try:
        match class_name(distribution):
            case "Exponential":
                return number("lambda"), 1.0
            case "DeterministicDistr":
                return constant(number("t")) if role == "service" else (1 / number("t"), 0.0)
            case "Erlang":
                return number("alpha") / number("r"), 1 / number("r")
            case "GammaDistr":
                return 1 / (number("alpha") * number("beta")), 1 / number("alpha")
            case "Uniform":
                return {"distribution": "uniform", "min": number("min"), "max": number("max")}
            case "Normal":
                return {"distribution": "normal", "mean": number("mean"), "sd": number("standardDeviation")}
            case "Lognormal":
                return lognormal(number("mu"), number("sigma"))
            case "Weibull":
                return weibull(number("alpha"), number("r"))
            case "Pareto":
                return pareto(number("alpha"), number("k"))
            case "HyperExp":
                rates = [[-number("lambda1"), 0], [0, -number("lambda2")]]
                return phase_type([number("p"), 1 - number("p")], rates)
            case "CoxianDistr":
                first, second = number("lambda0"), number("lambda1")
                return phase_type([1, 0], [[-first, first * (1 - number("phi0"))], [0, -second]])
    except ZeroDivisionError:
        raise ModelError(f"its {name} {role} distribution has a parameter of 0, or no mean") from None
    except OverflowError:
        raise ModelError(f"its {name} {role} distribution has a mean or a variance too large to hold") from None
    raise ModelError(f"the {role} distribution {name!r} is not supported")
