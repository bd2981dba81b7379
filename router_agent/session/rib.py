"""An agent's routing information base, which is all that `Agent` sees of routes and mends."""

import logging
from collections import Counter

from router_agent.protocol.handover import Handover
from router_agent.protocol.node import Rewiring
from router_agent.protocol.routes import Routes
from router_agent.protocol.routing import News, Solution
from router_agent.session.diffusion import Diffusion
from router_agent.session.environment import Clock, Host
from router_agent.session.fib import Fib
from router_agent.session.forwarding import Forwarding, in_columns
from router_agent.session.links import Links, View
from router_agent.session.lockstep import LockStep
from router_agent.wire import packets
from router_agent.wire.snapshot import MendTotal, ReadBack

logger = logging.getLogger(__name__)


class Rib:
    """The routes of the latest epoch that this agent finished, kept right until the next one ends.

    When a link fails they take detours at once, and then follow the mend if there is one.
    """

    def __init__(
        self, links: Links, lockstep: LockStep, host: Host, clock: Clock, counters: Counter[str]
    ) -> None:
        self._links, self._lockstep = links, lockstep
        self._host, self._clock, self._counters = host, clock, counters
        self._forwarding: Forwarding | None = None
        self._view = links.view
        """The links as they were for the latest epoch that this agent finished."""
        self._diffusion: Diffusion | None = None
        """None unless there are labels that can be mended."""
        self._fib = Fib(links.config, host, links.ifindexes)
        self.mend_total = MendTotal()
        """What was sent to mend the labels before the latest epoch."""
        self.deadline: float | None = None
        """When `advance` must next be called, if ever. For speed, only `flush` works it out."""

    @property
    def solution(self) -> Solution | None:
        return self._forwarding.solution if self._forwarding else None

    @property
    def is_converging(self) -> bool:
        """Whether a mend that this agent set off has yet to die down."""
        return self._diffusion is not None and self._diffusion.is_root

    @property
    def news(self) -> News:
        """What has happened at this agent since the latest epoch that it finished."""
        config, before = self._links.config, self._view
        if config.planned_change not in (0, before.config.planned_change):
            return News.DRAINING if config.is_draining else News.PLANNED_CHANGE
        is_same = (config, self._links.unheard) == (before.config, before.unheard)
        return News.NONE if is_same else News.CHANGE

    def hand_over(self, step: Handover) -> None:
        """Gives the kernel those of an epoch's routes that the step has made safe."""
        routers, prefixes = step.take_due()
        if self._forwarding:
            self._forwarding.go_over(step.routes, routers, prefixes)
            self._forwarding.deliver(self._links.prefixes.announced)
        else:  # A new router has no traffic yet, and a restarted one cannot tell what it changes.
            self._fit_fib()
            self._fib.replace(*in_columns(step.routes))

    def install(self, solution: Solution, view: View) -> None:
        """Gives the kernel an epoch's routes, which take the place of all earlier ones."""
        links, vector, diffusion = self._links, solution.vector, self._diffusion
        self._view = view
        self.mend_total = diffusion.end_epoch() if diffusion else MendTotal()
        if vector is None:
            self._diffusion = None
        elif diffusion is None or diffusion.vector is not vector:
            self._diffusion = Diffusion(vector, solution.epoch, links, self._counters)
        self._fit_fib()
        before, self._forwarding = self._forwarding, Forwarding(solution, self._fib)
        if before and solution.is_interim:
            self._forwarding.keep_lost_routes(before.routes)
        self._forwarding.install()
        if refused := self._fib.refused:
            count, first = len(refused), refused[0]
            logger.warning("the kernel refused the route to %s (%d refused in all)", first, count)

    def _fit_fib(self) -> None:
        links = self._links
        if len(self._fib.ports) != links.config.n:
            self._fib = Fib(links.config, self._host, links.ifindexes)

    def read_back(self, computed: Routes) -> None:
        """Reads the kernel's routes, and leaves them for the machine to hold against these.

        For speed, it skips routes that hold only while cables are drained, which nobody judges.
        """
        is_judged = not (self.solution and self.solution.is_interim)
        digest, others = self._fib.read_back() if is_judged else ("unread", [])
        found = digest, others, self._links.ifindexes, self._fib.refused
        self._host.leave_read_back(ReadBack(computed, *found).encode())

    def freeze_labels(self) -> None:
        """Mends the present labels no further, because they will be computed afresh."""
        self._diffusion = None

    def begin_epoch(self) -> None:
        if self._diffusion:
            self._diffusion.begin_epoch(self._clock())

    def follow_links(self, was_live: int, changed: int) -> None:
        """Acts on what `Links.read` has just found. `changed` is what that returned."""
        links = self._links
        if self._forwarding:
            links.pin_neighbours(links.live & (changed | ~was_live))
            self._forwarding.restore(links.live & changed)
            if was_live & ~links.live:
                self._forwarding.detour(links.live)
        if self._diffusion:
            ports, lost = links.config.ports(links.live), was_live & ~links.live
            is_urgent = self._is_urgent(lost & ~links.config.drained_ports)
            self._diffusion.set_ports(ports, self._clock(), is_urgent)

    def rewire(self, of_labels: Rewiring, of_next_hops: Rewiring, was_live: int) -> None:
        """Follows `Links`, which has just gained or lost some. `was_live` has the old numbers."""
        if not self._forwarding:
            self._fib = Fib(self._links.config, self._host, self._links.ifindexes)
            return
        lost = self._forwarding.detour(was_live & of_next_hops.kept)
        self._forwarding.rewire(of_labels, of_next_hops)
        self._fib.set_links(self._links.config, self._links.ifindexes)
        if self._diffusion:
            self._diffusion.rewire(of_labels, self._clock(), self._is_urgent(lost))

    def _is_urgent(self, has_lost_links: int) -> bool:
        """Whether the kernel is to follow a mend at once, and not wait for the handover."""
        return bool(has_lost_links) or not self.news.is_planned

    def advance(self, now: float) -> bool:
        """Plays this agent's part in a mend, and returns whether there was any. Then `flush`."""
        diffusion, arrived = self._diffusion, self._lockstep.mend_packets
        for neighbour, packet in arrived:
            kind, _, epoch, _, _ = packet
            if diffusion and epoch == diffusion.epoch and not diffusion.vector.is_abandoned:
                diffusion.receive(neighbour.port, packet, now)
            elif kind != packets.ABORT:
                refusal = packets.ABORT, self._links.config.id, epoch, 0, ()
                neighbour.send(packets.encode(refusal, 0))
        arrived.clear()
        if not diffusion or diffusion.deadline is None or now < diffusion.deadline:
            return False
        if (next_hops := diffusion.advance(now)) and self._forwarding:
            self._forwarding.follow(next_hops)
        return True

    def flush(self) -> None:
        """Gives the kernel the next hops that have changed. Call it before the agent sleeps."""
        if self._forwarding:
            self._forwarding.flush()
        self.deadline = self._diffusion.deadline if self._diffusion else None
