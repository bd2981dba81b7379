"""Bernstein and Nanongkai's all-pairs shortest paths, with no I/O, clock or global state.

Theory of operation. Every node runs the same *program*, a generator that yields one `Step` after
another (`routing.py` is the outermost). A `Runner` plays a program for one node, and a `Barrier`
keeps all runners in the same round of the same step. An engine, the lab or the simulator, only
carries words between runners and reports to the barrier. With a `ClockedRunner`, the barrier is
only a clock.

The paper leaves v knowing dist(s, v), but a router needs dist(v, s). So everything here runs on
the reversed graph: a node adds its own outgoing cost to what a neighbour says, and the paper's
sources are the destinations of routes.

A *label* is a node's distance and hop count to one source, packed into an integer (`labels.py`).
A *word* is the unit that nodes send to their neighbours (`steps.py`).

The names below are what a protocol of your own is written against.
"""

from router_agent.protocol.labels import INFINITY, distance_of, hops_of
from router_agent.protocol.node import Node
from router_agent.protocol.steps import ByPort, Outcome, Program, Step, Word

__all__ = [
    "INFINITY",
    "ByPort",
    "Node",
    "Outcome",
    "Program",
    "Step",
    "Word",
    "distance_of",
    "hops_of",
]
