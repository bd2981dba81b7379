"""Plays the protocol's program in the rounds that the controller grants."""

from router_agent.protocol.barrier import NEVER, VOTES, Grant
from router_agent.protocol.check import Check
from router_agent.protocol.clocked_runner import runner_for
from router_agent.protocol.handover import Handover
from router_agent.protocol.mend import MendCheck
from router_agent.protocol.routing import Draft, Parameters, route
from router_agent.session.links import Links
from router_agent.session.lockstep import Arrivals, LockStep
from router_agent.session.rib import Rib
from router_agent.wire.frames import Ready, Tick


class Epoch:
    """One computation of the routes, on the links and costs as they were when it began.

    Unless it `is_afresh`, the protocol repairs the solution in `rib` if it can.
    """

    def __init__(
        self,
        number: int,
        links: Links,
        lockstep: LockStep,
        rib: Rib,
        parameters: Parameters,
        is_afresh: bool,
    ) -> None:
        self.number, self.view = number, links.view
        config, live, prefixes, _ = self.view
        last, ports = None if is_afresh else rib.solution, config.ports(live)
        id, n, self.draft = config.id, config.n, Draft()
        program = route(id, n, ports, prefixes, parameters, number, last, rib.news, self.draft)
        self.runner = runner_for(program, id, n, ports, parameters, config.settings.trace)
        self._lockstep, self._rib = lockstep, rib
        lockstep.begin(number, live & ~config.drained_ports)
        self.serial = 0
        """The serial number of the last tick that the agent started to play."""
        self._held_round = self._grant_end = 0
        self.last_report = Ready(number, 0, 0, NEVER)
        """What `ready` last returned."""

    @property
    def is_checking(self) -> bool:
        return isinstance(self.runner.step, Check | MendCheck)

    def ready(self) -> Ready:
        """Returns the report that tells the controller that the last tick has been played."""
        self.last_report = Ready(self.number, self.serial, *self.runner.report(self._grant_end))
        return self.last_report

    def has_lost_place(self, tick: Tick, has_reported: bool) -> bool:
        """Whether the tick rests on a report that this agent did not make.

        That happens when an agent is restarted, its request for a new epoch is lost, and it then
        begins the epoch in which its predecessor has already reported.
        """
        if tick.epoch != self.number or tick.serial <= self.serial:
            return False
        if tick.serial > self.serial + 1 or not has_reported:
            return True
        # Tick 1 carries the OR of the opening votes, which decide the steps that all agents play.
        return tick.serial == 1 and bool(self.last_report.flags & VOTES & ~tick.votes)

    def play(self, tick: Tick) -> bool:
        """Starts to play the next tick. Returns False if a late packet holds up a round."""
        self.serial = tick.serial
        if not tick.rounds:
            self.runner.end_step(Grant(tick.start, 0, tick.votes))
            self._grant_end = 0
            return True
        self._grant_end = self.runner.clip(tick.start + tick.rounds)
        return self._play_from(tick.start)

    def resume(self) -> bool:
        """Goes on from the round that was held up. Returns whether the whole tick is now played."""
        if (arrivals := self._lockstep.collect(wait=False)) is None:
            return False
        self._deliver(self._held_round, arrivals)
        return self._play_from(self._held_round + 1)

    def _play_from(self, first: int) -> bool:
        """Plays rounds until the grant ends, which returns True, or until one is held up."""
        runner, lockstep = self.runner, self._lockstep
        origin, wake = runner.origin, first
        for round in range(first, self._grant_end):
            # The next round with words to send changes only when words are sent or received.
            if wake <= round:
                wake = runner.wake(round)
            words = runner.send(round) if wake == round else ()
            if words and isinstance(runner.step, Handover):
                self._rib.hand_over(runner.step)
            lockstep.send(origin + round, words)
            if (arrivals := lockstep.collect(wait=True)) is None:
                lockstep.hold()
                self._held_round = round
                return False
            if arrivals:
                self._deliver(round, arrivals)
                wake = round
        runner.wake(self._grant_end)  # With only a clock, the program may have ended just now.
        return True

    def _deliver(self, round: int, arrivals: Arrivals) -> None:
        for port, words in arrivals:
            self.runner.receive(round, port, words)
