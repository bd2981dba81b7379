"""Refuses a network that cannot fit in memory, before anything is built.

The constants below are measured, and rounded up.
"""

import os
from contextlib import suppress
from pathlib import Path

from roundtable.common.errors import LabError
from roundtable.plan.model import AgentMode
from roundtable.topology.model import Topology

_SEPARATE_BYTES = 6_000_000, 2_200
_SHARED_BYTES = 1_200_000, 1_900
"""What a lab takes in each mode for each router, and for each router and destination."""
_LAB_BYTES_PER_HOST = 2_000_000
_SIMULATOR_BYTES_PER_PAIR = 120
_BYTES_PER_PORT_AND_NODE = 40
REFERENCE_BYTES_PER_PAIR = 60
"""What the controller holds to verify by. Of several machines, the first bears all of it."""


def available() -> int:
    """Returns the bytes that the machine has free, or a container's limit if that is less."""
    free = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError, IndexError):
        free = int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]) * 1024
    with suppress(OSError, ValueError):
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return free


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):  # Only Linux says which cores this process may use.
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def processes_that_fit(bytes_each: int) -> int:
    """Returns how many to run at once: one on each core if there is room, and at least one."""
    return max(1, min(cores(), available() // bytes_each))


def needed(topology: Topology, lab: AgentMode | None) -> int:
    """Returns the bytes that a lab of this topology takes, or with None a simulation."""
    n = len(topology.nodes)
    ports, destinations = _ports_and_destinations(topology)
    if lab:
        router, host = for_each_node(topology, lab)
        return n * router + len(topology.hosts) * host
    return n * destinations * _SIMULATOR_BYTES_PER_PAIR + ports * n * _BYTES_PER_PORT_AND_NODE


def for_each_node(topology: Topology, mode: AgentMode) -> tuple[int, int]:
    """Returns the bytes that the average router takes in a lab, and those that a host takes."""
    ports, destinations = _ports_and_destinations(topology)
    router, pair = _SHARED_BYTES if mode.is_shared else _SEPARATE_BYTES
    return router + destinations * pair + ports * _BYTES_PER_PORT_AND_NODE, _LAB_BYTES_PER_HOST


def mode_to_fit(topology: Topology, mode: AgentMode, free: int) -> AgentMode:
    """Has the agents share processes if the user left that open, and separate ones do not fit."""
    must_share = mode is AgentMode.SEPARATE_IF_ROOM and needed(topology, mode) > free
    return AgentMode.SHARED_FOR_ROOM if must_share else mode


def _ports_and_destinations(topology: Topology) -> tuple[int, int]:
    routers = set(topology.names)
    ports = 2 * sum({link.source, link.target} <= routers for link in topology.links)
    for lan in topology.lans:
        on_lan = sum(member.name in routers for member in lan.members)
        ports += on_lan * (on_lan - 1)
    subnets = len(topology.lans) + sum(
        bool(link.subnets) or not {link.source, link.target} <= routers for link in topology.links
    )
    return ports, len(routers) + subnets


def require_room(
    topology: Topology, lab: AgentMode | None, running: Topology | None = None
) -> None:
    """`running` is the network that is to become this one. Its memory is not needed again."""
    in_use = needed(running, lab) if running else 0
    if (size := needed(topology, lab)) > (free := available() + in_use):
        raise LabError(
            f"a {'lab' if lab else 'simulation'} of {len(topology.all_names):,} nodes needs about "
            f"{size / 1e9:,.1f} GB of memory, and this machine has {free / 1e9:,.1f} GB free"
        )
