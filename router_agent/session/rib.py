"""An agent's routing information base, which is all that `Agent` sees of routes and mends."""

import logging
from collections import Counter

from router_agent.protocol.node import Rewiring
from router_agent.protocol.routing import Routes, Solution
from router_agent.session.diffusion import Diffusion
from router_agent.session.environment import Clock, Host
from router_agent.session.fib import Fib
from router_agent.session.forwarding import Forwarding
from router_agent.session.links import Links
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

    def install(self, solution: Solution) -> None:
        """Gives the kernel an epoch's routes, which take the place of all earlier ones."""
        links, vector, diffusion = self._links, solution.vector, self._diffusion
        self.mend_total = diffusion.end_epoch() if diffusion else MendTotal()
        if vector is None:
            self._diffusion = None
        elif diffusion is None or diffusion.vector is not vector:
            self._diffusion = Diffusion(vector, solution.epoch, links, self._counters)
        if len(self._fib.ports) != links.config.n:
            self._fib = Fib(links.config, self._host, links.ifindexes)
        self._forwarding = Forwarding(solution, self._fib)
        self._forwarding.install()
        if refused := self._fib.refused:
            count, first = len(refused), refused[0]
            logger.warning("the kernel refused the route to %s (%d refused in all)", first, count)

    def read_back(self, computed: Routes) -> None:
        """Reads the kernel's routes, and leaves them for the machine to hold against these."""
        found = *self._fib.read_back(), self._links.ifindexes, self._fib.refused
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
            self._diffusion.set_ports(links.config.ports(links.live), self._clock())

    def rewire(self, rewiring: Rewiring, was_live: int) -> None:
        """Follows `Links`, which has just gained or lost some. `was_live` has the old numbers."""
        if self._forwarding:
            self._forwarding.detour(was_live & rewiring.kept)
            self._forwarding.rewire(rewiring)
        self._fib.set_links(self._links.config, self._links.ifindexes)
        if self._diffusion:
            self._diffusion.rewire(rewiring, self._clock())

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
