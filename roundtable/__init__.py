"""Verified shortest-path routes for Mininet labs, computed by the hosts themselves.

The names in `__all__` are the public API. They load on first use, so that a query of a running
lab, or a test suite that never asks for one, does not wait for networkx or Mininet.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from roundtable.api.dist_through import dist_through
    from roundtable.api.events import PlayedEvent
    from roundtable.api.install_routes import install_routes
    from roundtable.api.lab import Lab, run
    from roundtable.api.result import Result
    from roundtable.api.simulated_lab import SimulatedLab, simulate
    from roundtable.api.sweep import Failure, sweep
    from roundtable.common.errors import (
        InputError,
        LabError,
        NegativeCycleError,
        RoundtableError,
        VerificationError,
    )
    from roundtable.plan.comparing import Difference
    from roundtable.results.routes import Paths, Route
    from roundtable.topology import Host, Lan, Link, Member, Node, Topology, from_networkx, load

_MODULES = {
    "api.dist_through": "dist_through",
    "api.events": "PlayedEvent",
    "api.install_routes": "install_routes",
    "api.lab": "Lab run",
    "api.result": "Result",
    "api.simulated_lab": "SimulatedLab simulate",
    "api.sweep": "Failure sweep",
    "common.errors": "InputError LabError NegativeCycleError RoundtableError VerificationError",
    "plan.comparing": "Difference",
    "results.routes": "Paths Route",
    "topology": "Host Lan Link Member Node Topology from_networkx load",
}

__all__ = [
    "Difference",
    "Failure",
    "Host",
    "InputError",
    "Lab",
    "LabError",
    "Lan",
    "Link",
    "Member",
    "NegativeCycleError",
    "Node",
    "Paths",
    "PlayedEvent",
    "Result",
    "RoundtableError",
    "Route",
    "SimulatedLab",
    "Topology",
    "VerificationError",
    "dist_through",
    "from_networkx",
    "install_routes",
    "load",
    "run",
    "simulate",
    "sweep",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names.split():
                return getattr(import_module(f"roundtable.{module}"), name)
        raise AttributeError(f"module 'roundtable' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
