"""Plays a program in the CONGEST model proper, where the barrier is nothing but a clock.

The barrier sees one endless step, in which every node wants every round and none votes. The nodes
end the program's steps among themselves (`spanning_tree.py`), so each component goes at its own
pace, and has its own votes.
"""

from collections.abc import Generator, Sequence
from typing import TypeVar

from router_agent.protocol.barrier import NEVER, Report
from router_agent.protocol.node import Port
from router_agent.protocol.routing import Parameters
from router_agent.protocol.runner import Runner, Sent
from router_agent.protocol.spanning_tree import TREE, Silence, SpanningTree, pause_after
from router_agent.protocol.steps import Outcome, ProtocolError, Step, Word

T = TypeVar("T")


class ClockedRunner(Runner[T]):
    """A runner whose methods count rounds from the start of the whole program."""

    def __init__(
        self,
        program: Generator[Step, Outcome, T],
        id: int,
        n: int,
        ports: Sequence[Port],
        words: int,
        trace: bool,
    ) -> None:
        self._tree = SpanningTree(id, (number for number, port in enumerate(ports) if port.is_up))
        self._silence: Silence | None = None
        """What ends the present step. The tree, which is the first, ends itself."""
        super().__init__(_after(self._tree, program), n, ports, words, trace)

    @property
    def origin(self) -> int:
        return 0

    def clip(self, round: int) -> int:
        return round

    def report(self, round: int) -> Report:
        self.wake(round)
        return Report(self._state, round)

    def wake(self, round: int) -> int:
        ending = self._silence or self._tree
        if self._running and ending.ends_at is not None and round >= self._began + ending.ends_at:
            rounds, votes = ending.outcome
            self._next_step(ending.ends_at, Outcome(min(rounds, self._limit), votes))
            self._silence = Silence(self._tree, self._limit if self.step.fixed else 0)
        wake = self._wake_in_step(round - self._began) if self._running else NEVER
        return NEVER if wake == NEVER or not self._running else self._began + wake

    def send(self, round: int) -> Sent:
        if self.wake(round) != round:
            return ()  # It was woken to begin a step, and has nothing to send yet.
        round, silence = round - self._began, self._silence
        if silence is None:
            return super().send(round)
        if silence.ends_at is None and super().wake(round) == round:
            silence.note_activity(round)
            return super().send(round)
        return self._count_by_port(round, silence.send(round, lambda: self._vote(round)))

    def receive(self, round: int, port: int, words: Sequence[Word]) -> None:
        round -= self._began
        if self._silence and words[0][0] == TREE:
            self._silence.receive(round, words[0])
            return
        if self._silence:
            self._silence.note_activity(round)
        super().receive(round, port, words)

    def _wake_in_step(self, round: int) -> int:
        silence, tree = self._silence, self._tree
        if silence is None:
            return min(super().wake(round), NEVER if tree.ends_at is None else tree.ends_at)
        if silence.ends_at is None:
            if (wake := super().wake(round)) != NEVER:
                return wake
            if round > self._limit + pause_after(self._limit, tree.height) + 2 * tree.height:
                self._fail(ProtocolError("the other nodes did not take the same steps"), round)
        return silence.due(round)


def runner_for(
    program: Generator[Step, Outcome, T],
    id: int,
    n: int,
    ports: Sequence[Port],
    parameters: Parameters,
    trace: bool,
) -> Runner[T]:
    """Returns the kind of runner that the parameters ask for."""
    if parameters.has_only_clock:
        return ClockedRunner(program, id, n, ports, parameters.words, trace)
    return Runner(program, n, ports, parameters.words, trace)


def _after(first: Step, program: Generator[Step, Outcome, T]) -> Generator[Step, Outcome, T]:
    yield first
    return (yield from program)
