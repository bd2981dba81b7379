"""A lab's plan, and the work of making its machines and the control plane follow it."""

import logging
import threading
import time
from collections.abc import Sequence
from dataclasses import replace

from roundtable.common.errors import InputError
from roundtable.messages.worker import Cables, Commit, Discard, FindCables, HoldDown, Prepare
from roundtable.plan import memory
from roundtable.plan.changing import after
from roundtable.plan.configuration import refuse_fragments
from roundtable.plan.diff import Diff
from roundtable.plan.model import Plan
from roundtable.simulation.engine import refuse_negative_cycle
from roundtable.supervisor.control_plane import ControlPlane
from roundtable.supervisor.workers import Workers
from roundtable.topology.changes import Change, Edit, SetLink, SetNode
from roundtable.topology.editing import cables_between
from roundtable.topology.model import Topology

logger = logging.getLogger(__name__)


class Network:
    """The network that a lab runs now. It knows nothing of verdicts, and never waits for one."""

    def __init__(
        self, plan: Plan, workers: Workers, control: ControlPlane, started: float, is_adopted: bool
    ) -> None:
        """`is_adopted` says that a user's own Mininet has built the nodes and the cables."""
        self.plan, self.workers, self.control, self.is_adopted = plan, workers, control, is_adopted
        self.lock = threading.RLock()
        """While a thread holds this, no change is half made."""
        self.revision = 0
        """This rises as soon as a change begins to touch the machines."""
        self.revised_at = self.cables_changed_at = started

    def plan_after(self, plan: Plan, change: Change | Topology) -> Plan:
        """Returns the plan that a change would lead to, or raises the reason to refuse it."""
        if (is_edit := isinstance(change, Edit | Topology)) and self.is_adopted:
            raise InputError(
                "this network belongs to your own Mininet; change it there, and call lab.refresh()"
            )
        new = after(plan, change)
        refuse_negative_cycle(new)
        if is_edit:
            refuse_fragments(new, self.control.settings.words)
        if is_edit and not plan.machines:
            memory.require_room(new.topology, lab=True, running=self.plan.topology)
        return new

    def make(self, change: Change | Topology, new: Plan) -> tuple[Diff, float | None]:
        """Goes over to the plan that `plan_after` gave, and sets the agents computing.

        Call it with the lock held. It returns the work that it did, and the time at which the
        agents finished the routes for the change before, if they have.
        """
        work = Diff(_as_if_up(self.plan, change), new)
        self.revision += 1
        started, routed_at, first = time.monotonic(), self.control.hold(), None
        try:
            self._prepare(work)
            first = work.agents_affected if work.needs_epoch(change) else None
            self.plan = new  # From here on, the way back would be no safer than the way ahead.
            self.workers.ask_all(Commit(work))
        finally:
            self.revised_at, self.cables_changed_at = started, time.monotonic()
            self.control.resume(self.plan, first, work.is_too_much_to_repair(change))
        return work, routed_at

    def as_found(self) -> Plan:
        """Returns the plan with its cables and uplinks up or down as the kernels have them."""
        with self.lock:
            found = self.workers.ask_all(FindCables(self.plan))
            if self._pass_on_carrier(found):
                found = self.workers.ask_all(FindCables(self.plan))
            plan = self.plan.with_dead_cables(frozenset().union(*(each.dead for each in found)))
            down = frozenset().union(*(each.down_uplinks for each in found))
            return plan if down == plan.down_uplinks else replace(plan, down_uplinks=down)

    def observe(self) -> Plan:
        """Brings the plan into line with the links as the kernels have them, and returns it."""
        with self.lock:
            observed = self.as_found()
            for index in sorted(observed.dead ^ self.plan.dead):
                link = observed.topology.cables[index]
                state = "down" if index in observed.dead else "up"
                self.cables_changed_at = time.monotonic()
                logger.info("found link %s - %s %s", link.source, link.target, state)
            for router, uplink in observed.down_uplinks ^ self.plan.down_uplinks:
                state = "down" if (router, uplink) in observed.down_uplinks else "up"
                self.cables_changed_at, name = time.monotonic(), observed.topology.names[router]
                logger.info("found the way from %s to %s %s", name, uplink.prefix, state)
            self.plan = observed
            return observed

    def _prepare(self, work: Diff) -> None:
        """Builds what is new, and reshapes what stays. A failure leaves all as it was."""
        if work.needs_preparing:
            try:
                self.workers.ask_all(Prepare(work))
            except BaseException:
                self.workers.ask_all(Discard(work))
                raise

    def _pass_on_carrier(self, found: Sequence[Cables]) -> bool:
        """Takes the carrier from links whose other ends, on other machines, have been taken down.

        Returns whether it had anything to change.
        """
        plan, has_changed = self.plan, False
        taken_down = [each.dead - each.held_down for each in found]
        links = [x for x in frozenset().union(*taken_down) if x < len(plan.topology.links)]
        for machine, each in enumerate(found):
            cables = frozenset(x for x in links if machine in plan.spans[x]) - taken_down[machine]
            if cables != each.held_down:
                self.workers.ask(machine, HoldDown(plan, cables))
                has_changed = True
        return has_changed


def _as_if_up(plan: Plan, change: Change | Topology) -> Plan:
    """Someone may have taken only one end of a link down. The lab must then take both down."""
    match change:
        case SetLink(a, b, up=False):
            cables = cables_between(plan.topology, a, b)
        case SetNode(node, up=False):
            cables = plan.cables_of(plan.topology.id_of(node))
        case _:
            return plan
    return replace(plan, down_links=plan.down_links - cables) if plan.down_links & cables else plan
