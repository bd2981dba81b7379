"""Measures with traffic of the lab's own: a change's outage, and the load that demands cause."""

import secrets
import time
from collections.abc import Sequence

from roundtable.common.errors import VerificationError
from roundtable.machine.flows import FRAME_BYTES
from roundtable.messages import worker as work
from roundtable.messages.large_requests import Outage
from roundtable.results import lookup
from roundtable.results.loads import Loads, Matrix, inflows, load_links
from roundtable.supervisor import events as ev
from roundtable.supervisor import queries
from roundtable.supervisor.driver import Driver
from roundtable.topology.changes import ExpectOutage
from roundtable.topology.model import Demand

_FLOWS, _INTERVAL = 16, 0.01
"""So many flows meet nearly every equal-cost path. Each sends a datagram in every interval."""
_TO_BEGIN, _TO_RETURN = 3.0, 30.0
"""The seconds that the flows are given to arrive at first, and to return if no limit is set."""
_FOR_MANUAL_ROUTERS = 1.0
"""They may act on a change after its verdict, so the flows are watched for this much longer."""

_SLICE = 0.02
_MOST_DATAGRAMS, _MOST_HOPS = 400, 1500
"""What one slice may send, and how many links it may all cross. A slow machine takes longer."""
_FULLEST = 0.7
"""No link with a bandwidth is given more than this share of it."""


def measure_outage(lab: Driver, check: ExpectOutage) -> Outage:
    """Makes the change, and answers `MeasureOutage`."""
    plan, workers, key = lab.state.plan, lab.workers, secrets.randbits(63)
    addresses = queries.addresses_to_ping(lab, check.source, check.target, check.family)
    end = lookup.forwarding(queries.tables(lab), check.source, check.target, check.family).end
    if not addresses or not plan.topology.has_node(end):
        lab.ask(ev.ChangeRequest(check.change))
        return Outage(had_begun=False)
    here, there = (plan.nodes[plan.topology.id_of(x)].machine for x in (check.source, end))

    def longest_gap(patience: float) -> float | None:
        """Waits until every flow has delivered a datagram that is sent from now on."""
        sent, deadline = workers.ask(here, work.ReadFlows(key)).sent, time.monotonic() + patience
        while True:
            heard = workers.ask(there, work.ReadFlows(key))
            if min(heard.latest) > sent:
                return heard.longest_gap * _INTERVAL
            if time.monotonic() > deadline:
                return None
            time.sleep(_INTERVAL)

    try:
        port = workers.ask(there, work.ReceiveFlows(key, end, _FLOWS))
        workers.ask(here, work.SendFlows(key, check.source, addresses, port, _FLOWS, _INTERVAL))
        had_begun = longest_gap(_TO_BEGIN) is not None
        workers.ask(there, work.ReadFlows(key, forgets_gaps=True))
        verdict: ev.Verdict = lab.ask(ev.ChangeRequest(check.change))
        if not verdict.record.is_usable:
            raise VerificationError("\n".join(verdict.record.problems))
        time.sleep(_FOR_MANUAL_ROUTERS if plan.topology.manual else 0)
        most = _TO_RETURN if check.max_outage is None else check.max_outage + _TO_BEGIN
        return Outage(had_begun, longest_gap(most) if had_begun else None)
    finally:
        workers.ask_all(work.EndFlows(key))


def measure_traffic(
    lab: Driver, demands: Sequence[Demand], seconds: float
) -> tuple[float, list[float]]:
    """Sends the demands in slices, each a small copy of the whole, and answers `MeasureTraffic`."""
    tables, workers, key = queries.tables(lab), lab.workers, secrets.randbits(63)
    plan, names = tables.plan, tables.plan.topology.all_names
    matrix = Matrix(plan.topology, demands)
    per_demand = _datagrams_per_demand(matrix, load_links(tables, matrix))
    offers: dict[int, work.Offer] = {}
    for target, address, rates in inflows(tables, matrix):
        if address := address or lookup.address_for(tables, target, target):
            for source, rate in rates.items():
                offer = offers.setdefault(source, work.Offer(names[source], [], []))
                offer.addresses.append(str(address))
                offer.datagrams.append(rate * per_demand)

    def count() -> list[int]:
        counted = sorted(x for each in workers.ask_all(work.CountTraffic(plan)) for x in each)
        return [each.sent for each in counted]

    try:
        sinks = [names[target] for target in matrix.by_target]
        workers.ask_all(work.PrepareOffers(key, list(offers.values()), sinks))
        before, began, slices = count(), time.monotonic(), 0
        while not slices or time.monotonic() < began + seconds:
            due = time.monotonic() + _SLICE
            workers.ask_all(work.SendSlice(key))
            slices += 1
            time.sleep(max(0, due - time.monotonic()))
        took = time.monotonic() - began
        delays = sorted((cable.most_delay for cable in plan.topology.cables), reverse=True)
        time.sleep(min(sum(delays[: plan.n + 1]), seconds))  # The last ones are still on their way.
        after = count()
    finally:
        workers.ask_all(work.EndFlows(key))
    bytes_per_demand = slices * per_demand * FRAME_BYTES
    by_arc = [(new - old) / bytes_per_demand for old, new in zip(before, after, strict=True)]
    return 8 * bytes_per_demand / took, by_arc


def _datagrams_per_demand(matrix: Matrix, predicted: Loads) -> float:
    """Returns how many a slice is to have for a demand of 1."""
    most = [_MOST_DATAGRAMS / matrix.total, _MOST_HOPS / (sum(predicted.by_arc) or matrix.total)]
    for arc, load in enumerate(predicted.by_arc):
        bandwidth = predicted.plan.topology.cables[arc // 2].way(bool(arc % 2)).bandwidth
        if bandwidth and load:
            most.append(_FULLEST * bandwidth * _SLICE / (8 * FRAME_BYTES) / load)
    return min(most)
