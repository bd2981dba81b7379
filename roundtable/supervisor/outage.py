"""Measures for how long a change interrupts the traffic from one node to another."""

import secrets
import time

from roundtable.common.errors import VerificationError
from roundtable.messages import worker as work
from roundtable.messages.large_requests import Outage
from roundtable.results import lookup
from roundtable.supervisor import events as ev
from roundtable.supervisor import queries
from roundtable.supervisor.driver import Driver
from roundtable.topology.changes import ExpectOutage

_FLOWS, _INTERVAL = 16, 0.01
"""So many flows meet nearly every equal-cost path. Each sends a datagram in every interval."""
_TO_BEGIN, _TO_RETURN = 3.0, 30.0
"""The seconds that the flows are given to arrive at first, and to return if no limit is set."""
_FOR_MANUAL_ROUTERS = 1.0
"""They may act on a change after its verdict, so the flows are watched for this much longer."""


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
