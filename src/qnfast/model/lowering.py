"""Scrap and stops that take no time, in the terms that every method already has."""

import numpy as np

from .core import Core
from .graph import Floats
from .parameters import Parameters


def as_routed(core: Core, parameters: Parameters) -> Parameters:
    """Scrap is one more way to leave, and a station fails only if both its work and its repairs take time."""
    if not may_need_lowering(core, parameters):
        return parameters
    if parameters.scrap.any():
        parameters = parameters.changed(routing=parameters.routing * (1 - parameters.scrap[:, core.checker.source]))
    if (never_stops := (parameters.mttf < np.inf) & ((parameters.mttr == 0) | is_instant(parameters))).any():
        parameters = parameters.changed(mttf=np.where(never_stops, np.inf, parameters.mttf))
    return parameters


def may_need_lowering(core: Core, parameters: Parameters) -> bool:
    """A quick answer for the common case, in which it does not."""
    base = core.parameters
    if core.needs_lowering or parameters is base:
        return core.needs_lowering
    if parameters.scrap is not base.scrap or parameters.mttr is not base.mttr:
        return True
    return parameters.service_rate is not base.service_rate and parameters.service_rate.max(initial=0) == np.inf


def is_instant(parameters: Parameters) -> np.ndarray:
    return parameters.service_rate == np.inf


def leaving_shares(core: Core, routed: Parameters) -> Floats:
    """Of each station's finished units, scrap included."""
    leaving = np.ones((len(routed.routing), len(core.stations.labels)))
    np.subtract.at(leaving.T, core.checker.source, routed.routing.T)
    return np.where(routed.forks > 0, routed.scrap, np.where(leaving > 1e-12, leaving, 0.0))


def good_shares(core: Core, routed: Parameters) -> Floats:
    """Those that leave as throughput."""
    good = leaving_shares(core, routed) - routed.scrap
    return np.where(good > 1e-12 * (routed.scrap > 0), good, 0.0)
