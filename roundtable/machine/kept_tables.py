"""One machine's part in each verdict: it audits its own routers' kernels, and keeps their tables.

So no process has to hold the tables of all routers, however many machines a lab has.
"""

from collections.abc import Iterable

from roundtable.common.errors import LabError
from roundtable.machine.machine import Machine
from roundtable.messages.forms import PackedTable
from roundtable.messages.worker import AuditRouters, RouterFindings
from roundtable.plan.configuration import agent_config
from roundtable.plan.model import Plan
from roundtable.results.tables import Reach, RoutingTable, by_router
from roundtable.verification.audit import audit, audit_digest, ifindexes_of
from roundtable.verification.sampling import RouterSample
from router_agent.protocol.routing import Routes
from router_agent.wire.settings import Settings
from router_agent.wire.snapshot import Snapshot


class KeptTables:
    """The tables of this machine's routers at the last few verdicts, by each verdict's number."""

    def __init__(self, machine: Machine, settings: Settings) -> None:
        self._machine, self._settings = machine, settings
        self._kept: dict[int, tuple[Plan, dict[int, RoutingTable]]] = {}

    def audit(
        self, request: AuditRouters, snapshots: Iterable[tuple[int, Snapshot]]
    ) -> RouterFindings:
        """A kernel is read again only if the digest in its snapshot does not settle the matter."""
        plan, tables, found = request.plan, {}, RouterFindings([], [], {}, {})
        self._kept = {x: kept for x, kept in self._kept.items() if x in request.still_wanted}
        for router, snapshot in snapshots:
            assert snapshot.routes is not None
            config = agent_config(plan, router, self._settings)
            computed, kernel = by_router(plan, snapshot.routes), snapshot.kernel
            table = audit_digest(
                plan, config, computed, kernel, snapshot.ifindexes, snapshot.digest
            )
            table = tables[router] = table or self._read(plan, router, computed)
            if table.differences:
                found.differing.append(router)
            for route in snapshot.refused[:1]:
                found.refusals.append(
                    f"the kernel of {plan.name(router)} refused the route to {route}"
                )
            found.samples[router] = RouterSample.of(router, table, self._settings.seed)
            if plan.hosts:
                found.reaches[router] = Reach.of(table)
        self._kept[request.number] = plan, tables
        return found

    def packed(self, number: int, routers: Iterable[int]) -> dict[int, PackedTable]:
        _, tables = self._under(number)
        return {router: PackedTable.of(tables[router]) for router in routers if router in tables}

    def have_kernels_changed(self, number: int) -> bool:
        plan, tables = self._under(number)
        return any(self._read(plan, x, table.computed) != table for x, table in tables.items())

    def _under(self, number: int) -> tuple[Plan, dict[int, RoutingTable]]:
        if (kept := self._kept.get(number)) is None:
            raise LabError("the lab has since reached other verdicts, and has dropped those tables")
        return kept

    def _read(self, plan: Plan, router: int, computed: Routes) -> RoutingTable:
        routes, indexes = self._machine.read_kernel(plan.topology.names[router])
        config = agent_config(plan, router, self._settings)
        return audit(plan, config, computed, routes, ifindexes_of(plan, router, indexes))
