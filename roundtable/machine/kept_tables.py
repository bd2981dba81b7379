"""One machine's part in each verdict: it audits its own routers' kernels, and keeps their tables.

So no process has to hold the tables of all routers, however many machines a lab has.
"""

from collections.abc import Iterable
from typing import NamedTuple

from roundtable.common.errors import LabError
from roundtable.machine.machine import Machine
from roundtable.messages.forms import PackedTable
from roundtable.messages.worker import AuditRouters, RouterFindings
from roundtable.plan.configuration import agent_config
from roundtable.plan.model import NOTHING, Plan
from roundtable.results.tables import Reach, RoutingTable, by_router
from roundtable.verification.audit import audit, audit_digest, ifindexes_of
from roundtable.verification.sampling import RouterSample
from router_agent.protocol.routes import Routes
from router_agent.wire.routes import KernelRoute, short_hash
from router_agent.wire.settings import Settings
from router_agent.wire.snapshot import ReadBack


class _Audited(NamedTuple):
    """What the audit of one router has found."""

    table: RoutingTable
    sample: RouterSample
    reach: Reach
    kernel: str
    """A hash of all that the agent read from its kernel."""
    refused: list[str]
    settled_by: str | None
    """The hash of the agent's read-back, if that was all that the audit needed."""


class KeptTables:
    """The tables of this machine's routers at the last few verdicts, by each verdict's number."""

    def __init__(self, machine: Machine, settings: Settings) -> None:
        self._machine, self._settings = machine, settings
        self._kept: dict[int, tuple[Plan, dict[int, _Audited]]] = {}

    def audit(
        self, request: AuditRouters, read_backs: Iterable[tuple[int, bytes]]
    ) -> RouterFindings:
        """A router is not audited again if its read-back and the plan are as they last were.

        While cables are drained, none is: only its reach is wanted then, to move the hosts.
        """
        plan, audits, found = request.plan, {}, RouterFindings([], [], {}, {})
        last_plan, last = self._kept[max(self._kept)] if self._kept else (NOTHING, {})
        last = last if last_plan == plan else {}
        self._kept = {x: kept for x, kept in self._kept.items() if x in request.still_wanted}
        for router, encoded in read_backs:
            audited = last.get(router)
            if audited is None or audited.settled_by != short_hash(encoded):
                audited = self._audit(plan, router, encoded)
            audits[router] = audited
            found.samples[router], found.reaches[router] = audited.sample, audited.reach
            if audited.table.differences:
                found.differing.append(router)
            for route in audited.refused[:1]:
                found.refusals.append(
                    f"the kernel of {plan.name(router)} refused the route to {route}"
                )
        self._kept[request.number] = plan, audits
        return found

    def packed(self, number: int, routers: Iterable[int]) -> dict[int, PackedTable]:
        _, audits = self._under(number)
        return {x: PackedTable.of(audits[x].table) for x in routers if x in audits}

    def have_kernels_changed(self, number: int) -> bool:
        plan, audits = self._under(number)
        tables = ((router, audited.table) for router, audited in audits.items())
        return any(self._read(plan, x, table.computed) != table for x, table in tables)

    def plan_of(self, number: int) -> Plan:
        return self._under(number)[0]

    def differ(self, number: int, routers: Iterable[int]) -> bool:
        """Whether any route, rule or address of these routers is not as it was at a verdict."""
        plan, audits = self._under(number)
        for router in audits.keys() & routers:
            with self._machine.namespaces[plan.topology.names[router]].kernel() as kernel:
                if _hash(*kernel.abridged_table()) != audits[router].kernel:
                    return True
        return False

    def _under(self, number: int) -> tuple[Plan, dict[int, _Audited]]:
        if (kept := self._kept.get(number)) is None:
            raise LabError("the lab has since reached other verdicts, and has dropped those tables")
        return kept

    def _audit(self, plan: Plan, router: int, encoded: bytes) -> _Audited:
        """The kernel is read again only if the read-back does not settle the matter."""
        read = ReadBack.decode(encoded)
        read = read._replace(computed=by_router(plan, read.computed))
        if plan.drained:
            settled, table = None, RoutingTable(read.computed)
        else:
            settled = audit_digest(plan, agent_config(plan, router, self._settings), read)
            table = settled or self._read(plan, router, read.computed)
        sample = RouterSample.of(router, table, self._settings.seed)
        kernel = _hash(read.digest, read.others)
        settled_by = short_hash(encoded) if settled else None
        return _Audited(table, sample, Reach.of(table), kernel, read.refused, settled_by)

    def _read(self, plan: Plan, router: int, computed: Routes) -> RoutingTable:
        config = agent_config(plan, router, self._settings)
        with self._machine.namespaces[plan.topology.names[router]].kernel() as kernel:
            by_name = {name: state.ifindex for name, state in kernel.interfaces().items()}
            ifindexes = ifindexes_of(plan, router, by_name)
            read = ReadBack(computed, *kernel.abridged_table(), ifindexes, [])
            settled = audit_digest(plan, config, read)
            return settled or audit(plan, config, computed, kernel.routes(), by_name)


def _hash(digest: str, others: Iterable[KernelRoute]) -> str:
    return short_hash((digest, list(map(tuple, others))))
