"""Plays one node's program and counts what it sends. The lab and the simulator both use this."""

import math
from collections import Counter
from collections.abc import Collection, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Generic, NamedTuple, TypeAlias, TypeVar, cast

from router_agent.protocol.barrier import FAULTY, NEVER, RUNNING, VOTES, Grant, Report
from router_agent.protocol.node import Port
from router_agent.protocol.potentials import NegativeCycle
from router_agent.protocol.routing import CheckFailed
from router_agent.protocol.steps import ByPort, Outcome, ProtocolError, Step, Vote, Word

T = TypeVar("T")

Sent: TypeAlias = Sequence[Word] | dict[int, Sequence[Word]]
"""One round's words: for all who hear the node, or by port."""

_FAULTS = Exception, SystemExit
"""An algorithm that calls `sys.exit` has failed, and must not end the program that plays it."""
_MOST_FRAMES = 10


class StepRecord(NamedTuple):
    """What one node sent during one step."""

    name: str
    phase: int | None
    rounds: int
    packets: int
    """The packets that it sent to all who hear it. `words` is counted in the same way."""
    words: int
    by_port: Sequence[Sequence[int]] = ()
    """Each port on which it sent words for that link alone, with their packets and their number."""


@dataclass
class Account:
    """The record of one node's run: what it sent, and any fault or negative cycle that it met."""

    steps: list[StepRecord] = field(default_factory=list)
    sends: list[tuple[int, int]] = field(default_factory=list)
    """When tracing, each send to all is listed as (round of the whole run, number of words)."""
    sends_by_port: list[tuple[int, int, int]] = field(default_factory=list)
    """The same for those on one link, each followed by its port."""
    most_words: int = 0
    fault: str = ""
    fault_round: int = 0
    fault_frames: list[tuple[str, int, str]] = field(default_factory=list)
    """The file, line and function of each call in the user's code that led to the fault."""
    failed_the_check: bool = False
    negative_cycle: bool = False
    cycle_port: int | None = None


class Runner(Generic[T]):
    """Plays one node's program, round by round, as the barrier's grants allow.

    If the program raises, the runner stops sending and reports the fault, so no neighbour hangs.
    """

    def __init__(
        self,
        program: Generator[Step, Outcome, T],
        n: int,
        ports: Sequence[Port],
        words: int,
        trace: bool,
    ) -> None:
        self.result: T | None = None
        self.account = Account()
        self._began = 0
        """Rounds before the present step."""
        self._program, self._ports = program, ports
        self._is_heard = any(port.inbound for port in ports)
        self._n, self._room, self._trace = n, words, trace
        # This stops a step that never falls silent, or a program that never ends. It is well above
        # the n² rounds that plain Bellman-Ford needs at worst, with one word to a packet.
        self._patience = min(16 * n**2 + 10_000, NEVER // 2)
        self._running, self._is_plug_in = True, False
        self._packets = self._words = 0
        self._resume(None)

    @property
    def origin(self) -> int:
        """The round of the whole run from which grants, and this class's methods, count."""
        return self._began

    @property
    def account_so_far(self) -> Account:
        """It also has the step that the node is in, if another node's fault has stopped the run."""
        if not self._running or isinstance(self.step, Vote):
            return self.account
        return replace(self.account, steps=[*self.account.steps, self._record(self._active_rounds)])

    def wake(self, round: int) -> int:
        """Returns the first round from this one on in which the node sends, or NEVER."""
        try:
            due = self.step.due()
            if due is None:
                return NEVER
            if self._is_plug_in and not isinstance(due, int):
                raise ProtocolError(f"due() returned {due!r}, which is neither a round nor None")
            if (wake := due if due > round else round) < self._limit:
                return wake
            if self.step.limit is None:
                raise ProtocolError(_overrun(due, round, self._limit))
        except _FAULTS as error:
            self._fail(error, min(round, self._limit))
        return NEVER

    def report(self, round: int) -> Report:
        """Returns what the node tells the barrier when `round` is the next to be played."""
        wake = self.wake(round)
        votes = self._vote(round) if wake == NEVER else 0
        return Report(votes | self._state, wake)

    def send(self, round: int) -> Sent:
        """Returns the round's words. Call it only in a round that `wake` returned."""
        try:
            words = self.step.send(round, self._room)
            if self._is_plug_in:
                words = self._vetted(words)
        except _FAULTS as error:
            self._fail(error, round)
            return ()
        if isinstance(words, dict):
            return self._count_by_port(round, words)
        words = cast("Sequence[Word]", words)
        if count := len(words):
            self._packets += 1
            self._words += count
            self._active_rounds = round + 1
            if count > self.account.most_words and self._is_heard:
                self.account.most_words = count
            if self._trace:
                self.account.sends.append((self._began + round, count))
        return words

    def receive(self, round: int, port: int, words: Sequence[Word]) -> None:
        try:
            # The simulator hands all listeners the same list, which a plug-in might change.
            self.step.receive(round, port, list(words) if self._is_plug_in else words)
        except _FAULTS as error:
            self._fail(error, round)

    def clip(self, round: int) -> int:
        """Caps `round` at the step's limit. All nodes know the limit, so none plays beyond it."""
        return min(round, self._limit)

    def end_step(self, grant: Grant) -> None:
        """Records the step that `grant` ends, and moves the program on to its next one."""
        rounds = self._limit if self.step.fixed else self.clip(grant.start)
        self._next_step(rounds, Outcome(rounds, grant.votes))

    @property
    def _state(self) -> int:
        return (RUNNING if self._running else 0) | (FAULTY if self.account.fault else 0)

    def _vote(self, round: int) -> int:
        try:
            if not isinstance(votes := self.step.vote(), int):
                raise ProtocolError(f"vote() returned {votes!r}, which is not an integer")
            return votes & VOTES
        except _FAULTS as error:
            self._fail(error, round)
            return 0

    def _vetted(self, sent: Sequence[Word] | ByPort) -> Sent:
        """Returns a copy, since a lab may have to repeat words that the step has since changed."""
        if isinstance(sent, Mapping):
            for port in sent:
                if port not in range(len(self._ports)) or not self._ports[port].is_up:
                    raise ProtocolError(f"sent on port {port!r}, which is not in node.neighbours")
            return {x: _vetted_words(y, self._n, self._room) for x, y in sent.items() if y}
        return _vetted_words(sent, self._n, self._room)

    def _count_by_port(self, round: int, sent: ByPort) -> Sent:
        account = self.account
        for port, words in sorted(sent.items()):
            self._packets_by_port[port] += 1
            self._words_by_port[port] += len(words)
            self._active_rounds, account.most_words = round + 1, max(account.most_words, len(words))
            if self._trace:
                account.sends_by_port.append((self._began + round, len(words), port))
        return dict(sent)

    def _record(self, rounds: int) -> StepRecord:
        by_port = [[x, y, self._words_by_port[x]] for x, y in self._packets_by_port.items()]
        return StepRecord(*self._title, rounds, self._packets, self._words, by_port)

    def _next_step(self, rounds: int, outcome: Outcome) -> None:
        try:
            self._title = _vetted_title(self.step)  # The step may have changed it meanwhile.
        except _FAULTS as error:
            self._fail(error, max(0, rounds - 1))
        self._began += rounds
        if self._running:
            if rounds or not isinstance(self.step, Vote):
                self.account.steps.append(self._record(rounds))
            self._resume(outcome)

    def _resume(self, outcome: Outcome | None) -> None:
        self._begin(Step())
        try:
            if len(steps := self.account.steps) > self._patience:
                raise ProtocolError(f'has taken {len(steps):,} steps, the last "{steps[-1].name}"')
            self._begin(self._program.send(outcome) if outcome else next(self._program))
        except StopIteration as stop:
            self.result, self._running = stop.value, False
        except NegativeCycle as cycle:
            self.account.negative_cycle, self.account.cycle_port = True, cycle.port
            self._running = False
        except _FAULTS as error:
            self._fail(error, 0)

    def _begin(self, step: Step) -> None:
        if not isinstance(step, Step):
            shown = f"the class {step.__name__}" if isinstance(step, type) else repr(step)
            raise ProtocolError(f"yielded {shown}, which is not a Step")
        title, limit = _vetted_title(step), _vetted_limit(step)
        self.step, self._title = step, title
        self._packets = self._words = self._active_rounds = 0
        self._packets_by_port, self._words_by_port = Counter[int](), Counter[int]()
        self._limit = self._patience if limit is None else limit
        # For speed, `send` checks the words only of steps from outside this package.
        self._is_plug_in = not type(step).__module__.startswith(f"{__package__}.")

    def _fail(self, error: BaseException, round: int) -> None:
        account, is_in_step = self.account, type(self.step) is not Step
        frames = list(_users_frames(error))
        # Python replaces a StopIteration that leaves a generator by a RuntimeError.
        if isinstance(error, RuntimeError) and isinstance(error.__cause__, StopIteration):
            frames += _users_frames(error.__cause__)
        kind = "" if isinstance(error, ProtocolError) else f"{type(error).__name__}: "
        place = f'in step "{self._title[0]}": ' if is_in_step else ""
        account.fault, account.fault_round = f"{place}{kind}{error}", self._began + round
        account.fault_frames = frames[-_MOST_FRAMES:]
        account.failed_the_check = isinstance(error, CheckFailed)
        if is_in_step:
            account.steps.append(self._record(round + 1))
        # `_limit` is left alone, so that this node plays the same rounds as its neighbours.
        self._running, self.step = False, Step()


def _users_frames(error: BaseException) -> Iterator[tuple[str, int, str]]:
    call = error.__traceback__
    while call:
        if call.tb_frame.f_globals.get("__package__") != __package__:
            yield call.tb_frame.f_code.co_filename, call.tb_lineno, call.tb_frame.f_code.co_name
        call = call.tb_next


def _overrun(due: int, round: int, most: int) -> str:
    """Says why a step that has no limit of its own is stopped."""
    if due <= round:
        return f"still sending after {round:,} rounds; due() must end as None"
    return (
        f"due() returned {due:,}, but a step with no limit must end within {most:,} rounds; "
        "have due() end as None, or set the step's limit"
    )


def _vetted_title(step: Step) -> tuple[str, int | None]:
    """Returns the step's name and phase, or raises ProtocolError if no report could hold them."""
    name, phase = step.name, step.phase
    if not isinstance(name, str):
        raise ProtocolError(f"a step's name must be a string, not {name!r}")
    if not isinstance(phase, int | None):
        raise ProtocolError(f'the phase of step "{name}" must be an integer or None, not {phase!r}')
    return name, None if phase is None else int(phase)


def _vetted_limit(step: Step) -> int | None:
    """Returns the step's limit in whole rounds. Unless it is fixed, any number will do."""
    if (limit := step.limit) is None:
        return None
    if step.fixed and not isinstance(limit, int | Integral):
        wanted = "an integer, as lasting() fixes its length"
    else:
        try:
            return math.ceil(min(max(limit, 0), NEVER // 2))
        except (TypeError, ValueError):
            wanted = "a number or None"
    raise ProtocolError(f'the limit of step "{step.name}" is {limit!r}, but must be {wanted}')


def _vetted_words(words: Sequence[Word], n: int, room: int) -> list[Word]:
    """Raises ProtocolError for a word that no packet could carry, even in the simulator."""
    if not isinstance(words, Collection):
        raise ProtocolError(f"send() gave {words!r}, which is not a list of words")
    if len(words) == 3 and all(isinstance(part, int) for part in words):
        raise ProtocolError(f"send() gave the bare word {words!r}; put it in a list")
    if len(words) > room:
        raise ProtocolError(f"sent {len(words)} words where {room} fit")
    for word in words:
        if not (
            isinstance(word, Sequence)
            and [isinstance(part, int) for part in word] == [True] * 3
            and 0 <= word[0] < n
            and 0 <= word[1] < 1 << 16
            and -(1 << 95) <= word[2] < 1 << 95
        ):
            raise ProtocolError(f"{word} is not a word: a node id, 16 bits and 96 signed bits")
    # A packet would deliver nothing but tuples of plain integers.
    return [(int(id), int(detail), int(value)) for id, detail, value in words]
