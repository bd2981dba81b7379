"""Probes the data plane, to show that the routes carry traffic and that every link passes it."""

import secrets
import time
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import NamedTuple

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
from roundtable.plan.model import Plan
from roundtable.results.gateways import Gateways
from roundtable.results.record import Probes
from roundtable.results.tables import Hop, Tables
from roundtable.supervisor.workers import Workers, gather
from roundtable.verification.round_trips import RoundTrip, can_lose_all, chance_across
from roundtable.verification.sampling import RouterSample, host_probes

_MOST_PROBLEMS = 20
_GIVE_UP = 2.5
"""The outstanding probes count as lost when none of them has arrived for this many seconds."""
_GIVE_UP_WHILE_QUEUED = 30
"""The same limit while packets are queued on the way. Some of a user's qdiscs ignore priority."""
_MOST_LOOKED_INTO = 50
_FEW_TRIES = 3
_BETWEEN_TRIES = 0.01


class Findings(NamedTuple):
    """What probing has found."""

    probes: Probes
    problems: list[str]
    blamed: set[int]
    """If each of the problems may be a manual router's doing, those routers."""


class Prober:
    """The probing for one verdict.

    It stops once `is_needed` says that nobody wants the verdict, and its answer then means nothing.
    """

    def __init__(self, tables: Tables, workers: Workers, is_needed: Callable[[], bool]) -> None:
        self._tables, self._plan = tables, tables.plan
        self._workers, self._is_needed = workers, is_needed
        self._trip = cache(self._round_trip)

    def probe(
        self, samples: Sequence[RouterSample], gateways: Gateways, seed: int, family: int | None
    ) -> Findings:
        """Probes pairs of nodes, in both families or in one."""
        plan = self._plan
        addresses = [plan.first_live_addresses(router) for router in range(plan.n)]
        leads = gateways.connects
        between_routers = [
            Probe(source, target, address, PROBE_PORT, is_answered=leads(target, source))
            for source, sample in enumerate(samples)
            for target in sample.targets
            for address in addresses[target]
            if any((":" in own) == (":" in address) for own in addresses[source])
        ]
        chosen = host_probes(plan, gateways, seed) if plan.hosts else ()
        with_hosts = [Probe(a, b, to, PROBE_PORT, is_answered=back) for a, b, to, back in chosen]
        longest = max(sample.longest for sample in samples)

        delay = 2 * _most_delay(plan, longest + 1)
        probes = [x for x in (*between_routers, *with_hosts) if family in (None, _version(x))]
        lost, tries = self._send(probes, delay, self._passed, self._is_filtered)
        filtered = list(filter(self._is_filtered, lost))
        unexplained = [
            each
            for each in lost
            if not self._is_filtered(each) and not can_lose_all(self._trip(each).chance, tries)
        ]
        problems = [
            f"{plan.name(each.source)} to {plan.name(each.target)}: a probe to {each.address} "
            + ("arrived, but its answer never did" if lost[each] else "never arrived")
            for each in unexplained[:_MOST_PROBLEMS]
        ]
        manual = plan.topology.manual
        suspects = [manual & self._passed(each) for each in unexplained] if manual else []
        firewalls = plan.topology.firewalls & set[int]().union(*map(self._passed, filtered))
        lost_pairs = {(each.source, each.target) for each in lost}
        lost_with_hosts = sum(max(pair) >= plan.n for pair in lost_pairs)
        count = Probes(
            pairs=sum(sample.routes for sample in samples),
            probed=sum(len(sample.targets) for sample in samples),
            lost=len(lost_pairs) - lost_with_hosts,
            longest_hops=longest,
            host_pairs=len(
                {
                    (each.source, each.target)
                    for each in with_hosts
                    if family in (None, _version(each))
                }
            ),
            host_pairs_lost=lost_with_hosts,
            filtered=len({(each.source, each.target) for each in filtered}),
            firewalls=tuple(plan.topology.all_names[node] for node in sorted(firewalls)),
        )
        blamed = set[int]().union(*suspects) if all(suspects) else set()
        return Findings(count, _with_hint(plan, problems), blamed)

    def _round_trip(self, probe: Probe) -> RoundTrip:
        return RoundTrip(self._tables, probe.source, probe.target, probe.address, probe.is_answered)

    def _passed(self, probe: Probe) -> frozenset[int]:
        return self._trip(probe).nodes

    def _is_filtered(self, probe: Probe) -> bool:
        """Whether a node that filters on purpose may be what drops it."""
        firewalls = self._plan.topology.firewalls
        return bool(firewalls and firewalls & self._passed(probe))

    def dead_adjacencies(self, but: Iterable[int]) -> list[str]:
        """Probes from each router to each of its live peers, and names what passes nothing.

        A probe between two nodes takes only one of the equal-cost paths, and so might miss that.
        It leaves out firewalls, and the routers in `but`, whose own mistakes could lose a probe.

        Priority can take a probe past a qdisc that drops all else, such as a `TCLink` with a rate
        and 100% loss. So where a queue is empty, a probe to a router goes as ordinary traffic.
        """
        plan, queues = self._plan, self._queues(range(self._plan.n))
        hops: dict[Probe, Hop] = {}
        left_out = plan.topology.firewalls.union(but)
        for router in range(plan.n):
            for near, peer, far in plan.peers(router):
                cables = near.cable, far.cable
                is_open = left_out.isdisjoint((router, peer))
                if is_open and plan.dead.isdisjoint(cables) and cables not in plan.apart:
                    is_host = peer in plan.hosts  # It sends no probe of its own, so it answers.
                    port = 0 if near.name in queues[router].idle and not is_host else PROBE_PORT
                    hops[Probe(router, peer, far.ipv4, port, True, is_host)] = Hop(near, peer, far)
        delay = 2 * _most_delay(plan, hops=1)
        lost, tries = self._send(list(hops), delay, lambda late: [late.source] if late.port else [])
        problems, queues = {}, self._queues(each.source for each in lost)
        for each in lost:
            near, peer, far = hops[each]
            chance = chance_across(plan, each.source, hops[each])
            if each.is_answered:
                chance *= chance_across(plan, peer, Hop(far, each.source, near))
            # A queue that has filled meanwhile explains the loss of an ordinary probe.
            is_queued = not each.port and near.name not in queues[each.source].idle
            if not is_queued and not can_lose_all(chance, tries):
                where = _between(plan, each.source, hops[each])
                problems[where] = f"{where} has carrier but passes nothing"
        return _with_hint(plan, list(problems.values()))

    def answering_after_all(self) -> list[str]:
        """Names the adjacencies that agents take for silent, although probes cross them."""
        plan = self._plan
        hops = {
            Probe(router, peer, far.ipv4, PROBE_PORT, True, True): Hop(near, peer, far)
            for router in range(plan.n if plan.unheard else 0)
            for near, peer, far in plan.peers(router)
            if not plan.hears(router, far.cable) and plan.down.isdisjoint((near.cable, far.cable))
        }
        delay = 2 * _most_delay(plan, hops=1)
        lost, _ = self._send(list(hops), delay, lambda _: (), lambda _: True)
        places = dict.fromkeys(_between(plan, x.source, hops[x]) for x in hops if x not in lost)
        return [f"{where} passes probes, but not the ARP that tests it" for where in places]

    def _send(
        self,
        probes: list[Probe],
        delay: float,
        may_queue_at: Callable[[Probe], Iterable[int]],
        may_be_lost: Callable[[Probe], bool] = lambda _: False,
    ) -> tuple[dict[Probe, bool], int]:
        """Sends each probe until it gets through. Returns those that never do, and their tries.

        Each comes with whether only its answer was lost. `delay` is the most that the links add on
        the way there and back. Those that `may_be_lost` are not waited for after a few tries.

        Only the first try is awaited. The others overlap, because a long path needs as many as a
        short one to tell planned loss from a black hole.
        """

        def tries() -> int:
            """Counts those that have had the time to come back."""
            return bisect_right(sent_at, time.monotonic() - delay)

        def is_hopeless(silence: float) -> bool:
            if silence < _GIVE_UP:
                return False
            late = (probes[number] for number in sorted(ports)[:_MOST_LOOKED_INTO])
            queues = self._queues(node for each in late for node in may_queue_at(each))
            return silence > _GIVE_UP_WHILE_QUEUED or not any(x.is_busy for x in queues.values())

        if not probes:
            return {}, 0
        workers, names = self._workers, self._plan.topology.all_names
        ports: dict[int, int] = {}
        sent_at: list[float] = []
        try:
            ports = gather(workers, ExpectProbes(names, probes, secrets.randbits(63)))
            last_arrival = last_sent = time.monotonic()
            while ports and not is_hopeless(last_sent - last_arrival - delay):
                if tries() >= _FEW_TRIES and all(may_be_lost(probes[number]) for number in ports):
                    break
                if not self._is_needed():
                    return {}, 0
                wait = _BETWEEN_TRIES + (0 if sent_at else delay)
                sent_at.append(last_sent := time.monotonic())
                for arrived in workers.ask_all(SendProbes(ports, wait)):
                    for number in arrived:
                        del ports[number]
                        last_arrival = time.monotonic()
        finally:
            half_way = set[int]().union(*workers.ask_all(EndProbes(list(ports))))
        return {probes[number]: number in half_way for number in sorted(ports)}, tries()

    def _queues(self, nodes: Iterable[int]) -> dict[int, Queues]:
        topology = self._plan.topology
        names = list({topology.all_names[node] for node in nodes})
        found = gather(self._workers, FindQueues(names)) if names else {}
        if len(found) < len(names):
            raise LabError("a node was removed while it was being probed")
        return {topology.id_of(name): queues for name, queues in found.items()}


def _with_hint(plan: Plan, problems: list[str]) -> list[str]:
    """A user's own Mininet has no topology in which to give that key."""
    hint = "if a node filters on purpose, give it `firewall: true`"
    return [*problems, hint] if problems and plan.loopback_blocks else problems


def _version(probe: Probe) -> int:
    return 6 if ":" in probe.address else 4


def _between(plan: Plan, node: int, hop: Hop) -> str:
    cable, (a, b) = hop.interface.cable, sorted((node, hop.neighbour))
    is_link = cable == hop.far_interface.cable
    what = "the link" if is_link else f"LAN {quoted(plan.topology.cables[cable].target)}"
    return f"{what} between {plan.name(a)} and {plan.name(b)}"


def _most_delay(plan: Plan, hops: int) -> float:
    """Returns the most delay on a path with this many hops between routers."""
    delays = sorted((cable.most_delay for cable in plan.topology.cables), reverse=True)
    if not (plan.hosts or plan.topology.lans):
        return sum(delays[:hops])
    # A hop may cross two cables, hosts add two hops, and ARP crosses each of those twice more.
    return sum(delays[: 2 * (hops + 2)]) + 2 * sum(delays[:4])
