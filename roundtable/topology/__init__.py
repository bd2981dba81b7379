"""Topologies: the model of what a user described, and the readers and generators that make one.

The functions load on first use. A lab's own processes need only the model, and start sooner
without the readers.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from roundtable.topology.model import Demand, Group, Host, Lan, Link, Member, Node, Topology

if TYPE_CHECKING:
    from roundtable.topology.loading import from_networkx, load
    from roundtable.topology.summary import Summary, summarise
    from roundtable.topology.writing import to_yaml
else:
    _MODULE_OF = {
        "from_networkx": "loading",
        "load": "loading",
        "Summary": "summary",
        "summarise": "summary",
        "to_yaml": "writing",
    }

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


__all__ = [
    "Demand",
    "Group",
    "Host",
    "Lan",
    "Link",
    "Member",
    "Node",
    "Summary",
    "Topology",
    "from_networkx",
    "load",
    "summarise",
    "to_yaml",
]
