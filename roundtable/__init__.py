"""Verified shortest-path routes for Mininet labs, computed by the hosts themselves.

The names in `__all__` are the public API. They load on first use, so that a query of a running
lab, or a test suite that never asks for one, does not wait for networkx or Mininet.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from roundtable.api.dist_through import dist_through
    from roundtable.api.events import Play, PlayedCommand, PlayedEvent, PlayedFlow
    from roundtable.api.install_routes import install_routes
    from roundtable.api.lab import Lab, run
    from roundtable.api.link_loads import Traffic
    from roundtable.api.result import Result
    from roundtable.api.simulated_lab import SimulatedLab, simulate
    from roundtable.api.sweep import Failure, Sweep, WorstCase, sweep
    from roundtable.api.traffic import traffic
    from roundtable.common.errors import (
        InputError,
        LabError,
        NegativeCycleError,
        RoundtableError,
        VerificationError,
    )
    from roundtable.plan.comparing import Difference
    from roundtable.results.loads import LinkLoad
    from roundtable.results.routes import Paths, Route
    from roundtable.topology import (
        Demand,
        Group,
        Host,
        Lan,
        Link,
        Member,
        Node,
        Topology,
        from_networkx,
        load,
    )

_MODULES = {
    "api.dist_through": "dist_through",
    "api.events": "Play PlayedCommand PlayedEvent PlayedFlow",
    "api.install_routes": "install_routes",
    "api.lab": "Lab run",
    "api.result": "Result",
    "api.simulated_lab": "SimulatedLab simulate",
    "api.sweep": "Failure Sweep WorstCase sweep",
    "api.link_loads": "Traffic",
    "api.traffic": "traffic",
    "common.errors": "InputError LabError NegativeCycleError RoundtableError VerificationError",
    "plan.comparing": "Difference",
    "results.loads": "LinkLoad",
    "results.routes": "Paths Route",
    "topology": "Demand Group Host Lan Link Member Node Topology from_networkx load",
}

__all__ = [
    "Demand",
    "Difference",
    "Failure",
    "Group",
    "Host",
    "InputError",
    "Lab",
    "LabError",
    "Lan",
    "Link",
    "LinkLoad",
    "Member",
    "NegativeCycleError",
    "Node",
    "Paths",
    "Play",
    "PlayedCommand",
    "PlayedEvent",
    "PlayedFlow",
    "Result",
    "RoundtableError",
    "Route",
    "SimulatedLab",
    "Sweep",
    "Topology",
    "Traffic",
    "VerificationError",
    "WorstCase",
    "dist_through",
    "from_networkx",
    "install_routes",
    "load",
    "run",
    "simulate",
    "sweep",
    "traffic",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names.split():
                return getattr(import_module(f"roundtable.{module}"), name)
        raise AttributeError(f"module 'roundtable' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
