"""The keyword arguments that say how to run the protocol, and on which machines."""

import os
import sys
from collections.abc import Sequence
from typing import TypeAlias, TypedDict

from roundtable.common.errors import InputError
from roundtable.common.text import quoted
from roundtable.plan.model import AgentMode
from roundtable.topology.model import Topology
from roundtable.topology.quantities import parse_time
from router_agent.protocol.routing import Algorithm, Parameters
from router_agent.wire.settings import ALGORITHMS, Settings

Source: TypeAlias = str | os.PathLike[str] | Topology


class Options(TypedDict, total=False):
    """The options as a caller gives them. `read_options` checks them and fills in the defaults."""

    algorithm: str | Algorithm
    schedule: str
    words: int
    seed: int
    hop_factor: float
    trace: bool
    repair: str
    agents: str
    dead_interval: str | float | None


def read_options(options: Options) -> tuple[Settings, Parameters]:
    """Returns the options in the form that agents are told, and in the form that programs take."""
    if unknown := options.keys() - Options.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    if options.get("agents", "separate") not in ("separate", "shared"):
        raise InputError(f"agents must be separate or shared, not {options['agents']!r}")
    algorithm = options.get("algorithm", Settings.algorithm)
    told = {name: value for name, value in options.items() if name != "agents"}
    if (interval := options.get("dead_interval")) is not None:
        told["dead_interval"] = None if interval == "none" else seconds_of(interval)
    try:
        settings = Settings(**{**told, "algorithm": _spec(algorithm)})  # type: ignore[arg-type]
        return settings, settings.parameters(algorithm if callable(algorithm) else None)
    except ValueError as error:
        raise InputError(str(error)) from None


def lab_settings(options: Options) -> Settings:
    """Returns the settings for a lab, whose agents must be able to load the algorithm by name."""
    settings, _ = read_options(options)
    if callable(options.get("algorithm")):
        if settings.algorithm.startswith("__main__:") or "<" in settings.algorithm:
            raise InputError("in a lab, an algorithm must be a top-level function of a module")
        read_options({**options, "algorithm": settings.algorithm})
    return settings


def agent_mode(options: Options) -> AgentMode:
    """A user's own algorithm could hold up the other agents, or share a global with them."""
    if options.get("algorithm", Settings.algorithm) not in ALGORITHMS:
        return AgentMode.SEPARATE
    return AgentMode(options.get("agents", AgentMode.SEPARATE_IF_ROOM))


def read_machines(machines: str | Sequence[str] | None, cluster: str | None) -> tuple[str, ...]:
    """Checks both arguments, and returns the ssh destinations. They may be one text with commas."""
    if machines is None:
        if cluster is not None and not cluster.strip():
            raise InputError("the cluster's address is empty")
        return ()
    if cluster is not None:
        raise InputError("give machines or a cluster, not both")
    given = machines.split(",") if isinstance(machines, str) else machines
    names = tuple(str(name).strip() for name in given)
    if not names:
        raise InputError("the list of machines is empty; leave it out to use this one")
    for name in names:
        if not name or name.startswith("-") or " " in name or not name.isprintable():
            raise InputError(f"{quoted(name)} is no ssh destination, such as host or user@host")
        if names.count(name) > 1:
            raise InputError(f"machine {quoted(name)} is listed twice")
    return names


def seconds_of(time: str | float) -> float:
    """Reads a number of seconds, or a time with its unit as in a file."""
    return parse_time(f"{time}s" if type(time) in (int, float) else time)


def _spec(algorithm: str | Algorithm) -> str:
    """Returns the name by which another process, in another folder, finds the algorithm."""
    if callable(algorithm):
        file = getattr(sys.modules.get(algorithm.__module__), "__file__", None)
        is_script = algorithm.__module__ == "__main__"
        place = os.path.abspath(file) if file and not is_script else algorithm.__module__
        return f"{place}:{getattr(algorithm, '__qualname__', algorithm)}"
    place, _, name = algorithm.rpartition(":")
    return f"{os.path.abspath(place)}:{name}" if place.endswith(".py") else algorithm
