"""Plays one node's program and counts what it sends. The lab and the simulator both use this."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from router_agent.protocol.barrier import FAULTY, NEVER, RUNNING, VOTES, Grant, Report
from router_agent.protocol.potentials import NegativeCycle
from router_agent.protocol.routing import ProtocolError
from router_agent.protocol.steps import Outcome, Step, Vote, Word

T = TypeVar("T")


class StepRecord(NamedTuple):
    """What one node sent during one step."""

    name: str
    phase: int | None
    rounds: int
    packets: int
    """The packets that it sent on each of its links. `words` is counted in the same way."""
    words: int


@dataclass
class Account:
    """The record of one node's run: what it sent, and any fault or negative cycle that it met."""

    steps: list[StepRecord] = field(default_factory=list)
    sends: list[tuple[int, int]] = field(default_factory=list)
    """When tracing, each send is listed here as (round of the whole run, number of words)."""
    most_words: int = 0
    fault: str = ""
    negative_cycle: bool = False
    cycle_port: int | None = None


class Runner(Generic[T]):
    """Plays one node's program, round by round, as the barrier's grants allow.

    If the program raises, the runner stops sending and reports the fault, so no neighbour hangs.
    """

    def __init__(
        self, program: Generator[Step, Outcome, T], n: int, words: int, trace: bool
    ) -> None:
        self.result: T | None = None
        self.account = Account()
        self.elapsed = 0
        """Rounds before the present step."""
        self._program = program
        self._n, self._room, self._trace = n, words, trace
        self._running = True
        self._resume(None)

    def wake(self, round: int) -> int:
        """Returns the first round from this one on in which the node sends, or NEVER."""
        try:
            due = self.step.due()
            if due is None:
                return NEVER
            if due > round:
                round = due
            if round < self._limit:
                return round
            if self.step.limit is None:
                raise ProtocolError(f"still sending after {round:,} rounds")
        except Exception as error:
            self._fail(error)
        return NEVER

    def report(self, round: int) -> Report:
        """Returns what the node tells the barrier when `round` is the next to be played."""
        wake, votes = self.wake(round), 0
        if wake == NEVER:
            try:
                votes = self.step.vote() & VOTES
            except Exception as error:
                self._fail(error)
        running = RUNNING if self._running else 0
        faulty = FAULTY if self.account.fault else 0
        return Report(votes | running | faulty, wake)

    def send(self, round: int) -> Sequence[Word]:
        """Returns the words for all neighbours. Call it only in a round that `wake` returned."""
        try:
            words = self.step.send(round, self._room)
            if len(words) > self._room:
                raise ProtocolError(f"sent {len(words)} words where {self._room} fit")
            if self._is_plug_in:
                _check_words(words, self._n)
        except Exception as error:
            self._fail(error)
            return ()
        if count := len(words):
            self._packets += 1
            self._words += count
            if count > self.account.most_words:
                self.account.most_words = count
            if self._trace:
                self.account.sends.append((self.elapsed + round, count))
        return words

    def receive(self, round: int, port: int, words: Sequence[Word]) -> None:
        try:
            self.step.receive(round, port, words)
        except Exception as error:
            self._fail(error)

    def clip(self, round: int) -> int:
        """Caps `round` at the step's limit. All nodes know the limit, so none plays beyond it."""
        return min(round, self._limit)

    def end_step(self, grant: Grant) -> None:
        """Records the step that `grant` ends, and moves the program on to its next one."""
        step = self.step
        rounds = self._limit if step.fixed else self.clip(grant.start)
        self.elapsed += rounds
        if self._running:
            if not isinstance(step, Vote):
                record = StepRecord(step.name, step.phase, rounds, self._packets, self._words)
                self.account.steps.append(record)
            self._resume(Outcome(rounds, grant.votes))

    def _resume(self, outcome: Outcome | None) -> None:
        self._begin(Step())
        try:
            self._begin(self._program.send(outcome) if outcome else next(self._program))
        except StopIteration as stop:
            self.result, self._running = stop.value, False
        except NegativeCycle as cycle:
            self.account.negative_cycle, self.account.cycle_port = True, cycle.port
            self._running = False
        except Exception as error:
            self._fail(error)

    def _begin(self, step: Step) -> None:
        if not isinstance(step, Step):
            raise ProtocolError(f"yielded {step!r}, which is not a Step")
        self.step = step
        self._packets = self._words = 0
        # This stops a step that never falls silent. It is well above the n² rounds that plain
        # Bellman-Ford needs at worst, with one word to a packet.
        default_limit = min(16 * self._n**2 + 10_000, NEVER // 2)
        self._limit = default_limit if step.limit is None else step.limit
        # For speed, `send` checks the words only of steps from outside this package.
        self._is_plug_in = not type(step).__module__.startswith(f"{__package__}.")

    def _fail(self, error: Exception) -> None:
        kind = "" if isinstance(error, ProtocolError) else f"{type(error).__name__}: "
        place = "" if type(self.step) is Step else f'in step "{self.step.name}": '
        self.account.fault = f"{place}{kind}{error}"
        # `_limit` is left alone, so that this node plays the same rounds as its neighbours.
        self._running, self.step = False, Step()


def _check_words(words: Sequence[Word], n: int) -> None:
    """Raises ProtocolError for a word that no packet could carry, even in the simulator."""
    for word in words:
        subject, detail, value = word
        if not (
            all(isinstance(part, int) for part in word)
            and 0 <= subject < n
            and 0 <= detail < 1 << 16
            and -(1 << 95) <= value < 1 << 95
        ):
            raise ProtocolError(f"{word} is not a word: a node id, 16 bits and 96 signed bits")
