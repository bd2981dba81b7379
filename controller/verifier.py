"""Judges the agents' snapshots. This is the only place where the controller reads the graph."""

import logging
from collections.abc import Sequence

from roundtable.plan.model import NOTHING, Plan
from roundtable.results import totals
from roundtable.results.record import Record
from roundtable.results.tables import RoutingTable, Tables, by_agent, by_router
from roundtable.verification import diagnosis
from roundtable.verification.comparison import problems, right_routes
from roundtable.verification.reference import Reference
from router_agent.wire.settings import Settings
from router_agent.wire.snapshot import Snapshot, fingerprint

logger = logging.getLogger(__name__)


class Verifier:
    """The judge of what the agents have computed, in one epoch after another."""

    def __init__(self) -> None:
        self._reference, self._plan = Reference(), NOTHING
        self._fingerprints: list[str] = []
        """Those of the right routes in that plan, by router."""

    def verify(
        self, plan: Plan, settings: Settings, snapshots: Sequence[Snapshot]
    ) -> Record | None:
        """Returns a record without tables, which stay on the routers' machines.

        It returns None if summaries show that something is wrong. Whole snapshots then show what.
        """
        totals.raise_negative_cycle(plan, [snapshot.account for snapshot in snapshots])
        if diagnosis.has_failed(plan, settings, snapshots):
            if any(snapshot.fingerprint for snapshot in snapshots):
                return None
            raise diagnosis.failure("lab", plan, settings, snapshots, self._reference.labels(plan))
        found: list[str] = []
        whole = [RoutingTable(by_router(plan, x.routes)) for x in snapshots if x.routes]
        if plan.drained:  # The epoch that follows is judged, once those cables have gone.
            found.append("cables are being drained, so these routes have not been judged")
        elif whole:
            wrong = problems(plan, dict(enumerate(whole)), self._reference.labels(plan))
            found += totals.first_problems(wrong)
        elif [snapshot.fingerprint for snapshot in snapshots] != self._right_fingerprints(plan):
            logger.info("some routes are not as they should be, so all are fetched")
            return None
        record = totals.assemble("lab", Tables(plan, []), settings, snapshots, found)
        record.routes.plan = NOTHING  # The supervisor has it, and it is slow to send.
        return record

    def _right_fingerprints(self, plan: Plan) -> list[str]:
        if plan != self._plan:
            right = right_routes(plan, self._reference.labels(plan))
            self._fingerprints = [fingerprint(by_agent(plan, routes)) for routes in right]
            self._plan = plan
        return self._fingerprints
