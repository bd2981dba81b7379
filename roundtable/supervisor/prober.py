"""Probes the data plane, to show that the routes carry traffic and that every link passes it."""

import secrets
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from ipaddress import ip_address
from itertools import islice

from roundtable.common.errors import LabError
from roundtable.common.text import quoted
from roundtable.machine.priority import PROBE_PORT
from roundtable.messages.worker import (
    EndProbes,
    ExpectProbes,
    FindQueues,
    Probe,
    Queues,
    SendProbes,
)
from roundtable.plan.model import End, Plan
from roundtable.results.gateways import Gateways
from roundtable.results.lookup import next_hops
from roundtable.results.record import Probes
from roundtable.results.tables import Hop, Tables
from roundtable.supervisor.workers import Workers, gather
from roundtable.verification.sampling import RouterSample, host_probes

_MOST_PROBLEMS = 20
_GIVE_UP = 2.5
"""The outstanding probes count as lost when none of them has arrived for this many seconds."""
_GIVE_UP_WHILE_QUEUED = 30
"""The same limit while packets are queued on the way. Some of a user's qdiscs ignore priority."""
_MOST_LOOKED_INTO = 50


class Prober:
    """The probing for one verdict.

    It stops once `is_needed` says that nobody wants the verdict, and its answer then means nothing.
    """

    def __init__(self, tables: Tables, workers: Workers, is_needed: Callable[[], bool]) -> None:
        self._tables, self._plan = tables, tables.plan
        self._workers, self._is_needed = workers, is_needed

    def probe(
        self, samples: Sequence[RouterSample], gateways: Gateways, seed: int
    ) -> tuple[Probes, list[str]]:
        """Probes pairs of nodes, and every adjacency. Returns the count and the problems."""
        tables, plan = self._tables, self._plan
        addresses = [plan.first_live_addresses(router) for router in range(plan.n)]
        between_routers = [
            Probe(source, target, address, PROBE_PORT)
            for source, sample in enumerate(samples)
            for target in sample.targets
            for address in addresses[target]
            if any((":" in own) == (":" in address) for own in addresses[source])
        ]
        chosen = host_probes(plan, gateways, seed) if plan.hosts else ()
        with_hosts = [Probe(*each, PROBE_PORT) for each in chosen]
        longest = max(sample.longest for sample in samples)

        def on_the_way(late: Probe) -> Iterable[int]:
            if _is_lossy(tables, late):
                return ()
            return late.source, *(hop.neighbour for hop in _hops(tables, late))

        delay = _most_delay(plan, longest + 1)
        lost = self._send([*between_routers, *with_hosts], delay, on_the_way)
        unexplained = (each for each in lost if not _is_lossy(tables, each))
        problems = [
            f"{plan.name(source)} to {plan.name(target)}: a probe to {address} never arrived"
            for source, target, address, *_ in islice(unexplained, _MOST_PROBLEMS)
        ]
        lost_pairs = {(each.source, each.target) for each in lost}
        lost_with_hosts = sum(max(pair) >= plan.n for pair in lost_pairs)
        count = Probes(
            pairs=sum(sample.routes for sample in samples),
            probed=sum(len(sample.targets) for sample in samples),
            lost=len(lost_pairs) - lost_with_hosts,
            longest_hops=longest,
            host_pairs=len({(each.source, each.target) for each in with_hosts}),
            host_pairs_lost=lost_with_hosts,
        )
        # A probe takes only one of the equal-cost paths, so each adjacency gets a probe of its own.
        return count, [*self._dead_adjacencies(), *problems]

    def _dead_adjacencies(self) -> list[str]:
        """Probes each live adjacency by itself, and names those that pass nothing.

        Priority can take a probe past a qdisc that drops all else, such as a `TCLink` with a rate
        and 100% loss. So where a queue is empty, the probe goes as ordinary traffic.
        """
        plan, queues = self._plan, self._queues(range(self._plan.n))
        ends: dict[Probe, End] = {}
        for router in range(plan.n):
            for end in plan.ends[router]:
                if plan.is_live(end) and not _has_loss(plan, end):
                    port = 0 if end.interface.name in queues[router].idle else PROBE_PORT
                    ends[Probe(router, end.neighbour, end.far_interface.ipv4, port, True)] = end
        delay = _most_delay(plan, hops=1)
        lost = self._send(list(ends), delay, lambda late: [late.source] if late.port else [])
        problems, queues = {}, self._queues(each.source for each in lost)
        for each in lost:
            # A queue that has filled meanwhile explains the loss of an ordinary probe.
            if each.port or ends[each].interface.name in queues[each.source].idle:
                a, b = sorted((each.source, each.target))
                lan = plan.topology.cables[ends[each].interface.cable].target
                what = f"LAN {quoted(lan)}" if ends[each].is_on_lan else "the link"
                between = f"between {plan.name(a)} and {plan.name(b)}"
                problems[a, b] = f"{what} {between} has carrier but passes nothing"
        return [problem for _, problem in sorted(problems.items())]

    def _send(
        self, probes: list[Probe], delay: float, may_queue_at: Callable[[Probe], Iterable[int]]
    ) -> list[Probe]:
        """Sends each probe until it arrives, and returns those that never do.

        `delay` is the most that the links add on the way.
        """

        def is_hopeless(silence: float) -> bool:
            if silence < _GIVE_UP:
                return False
            late = (probes[number] for number in sorted(ports)[:_MOST_LOOKED_INTO])
            queues = self._queues(node for each in late for node in may_queue_at(each))
            return silence > _GIVE_UP_WHILE_QUEUED or not any(x.is_busy for x in queues.values())

        if not probes:
            return []
        workers, names = self._workers, self._plan.topology.all_names
        try:
            ports = gather(workers, ExpectProbes(names, probes, secrets.randbits(63)))
            last_arrival = last_sent = time.monotonic()
            while ports and not is_hopeless(last_sent - last_arrival - delay):
                if not self._is_needed():
                    return []
                last_sent = time.monotonic()
                for arrived in workers.ask_all(SendProbes(ports, 0.01 + delay)):
                    for number in arrived:
                        del ports[number]
                        last_arrival = time.monotonic()
        finally:
            workers.ask_all(EndProbes())
        return [probes[number] for number in sorted(ports)]

    def _queues(self, nodes: Iterable[int]) -> dict[int, Queues]:
        topology = self._plan.topology
        names = list({topology.all_names[node] for node in nodes})
        found = gather(self._workers, FindQueues(names)) if names else {}
        if len(found) < len(names):
            raise LabError("a node was removed while it was being probed")
        return {topology.id_of(name): queues for name, queues in found.items()}


def _most_delay(plan: Plan, hops: int) -> float:
    """Returns the most delay on a path with this many hops between routers."""
    delays = sorted((cable.delay or 0 for cable in plan.topology.cables), reverse=True)
    if not (plan.hosts or plan.topology.lans):
        return sum(delays[:hops])
    # A hop may cross two cables, hosts add two hops, and ARP crosses each of those twice more.
    return sum(delays[: 2 * (hops + 2)]) + 2 * sum(delays[:4])


def _hops(tables: Tables, probe: Probe) -> Iterator[Hop]:
    """Yields every hop that a probe may take."""
    stack, seen, address = [probe.source], {probe.source, probe.target}, ip_address(probe.address)
    while stack:
        for hop in next_hops(tables, stack.pop(), probe.target, address):
            yield hop
            if hop.neighbour not in seen:
                seen.add(hop.neighbour)
                stack.append(hop.neighbour)


def _is_lossy(tables: Tables, probe: Probe) -> bool:
    """Whether the topology itself asks for loss on the way."""
    return any(_has_loss(tables.plan, hop) for hop in _hops(tables, probe))


def _has_loss(plan: Plan, hop: Hop | End) -> bool:
    return any(plan.topology.cables[x.cable].loss for x in (hop.interface, hop.far_interface))
