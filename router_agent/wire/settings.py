"""The settings that all agents of a network share."""

import math
from dataclasses import dataclass

from router_agent.protocol.adaptive_schedule import adaptive_schedule
from router_agent.protocol.bellman_ford import bellman_ford
from router_agent.protocol.paper_schedule import paper_schedule
from router_agent.protocol.routing import Algorithm, Parameters, Repair
from router_agent.wire import plug_ins
from router_agent.wire.packets import DEFAULT_WORDS, MAX_WORDS

ALGORITHMS = ("bernstein-nanongkai", "bellman-ford")
SCHEDULES = ("adaptive", "paper", "congest")
REPAIRS = ("fast", "rounds")


@dataclass(frozen=True)
class Settings:
    """The choice of algorithm and its parameters. An unusable choice raises ValueError."""

    algorithm: str = ALGORITHMS[0]
    """One of ALGORITHMS, or a plug-in as `FILE.py:FUNCTION` or `MODULE:FUNCTION`."""
    schedule: str = SCHEDULES[0]
    words: int = DEFAULT_WORDS
    """The most words that one packet may hold."""
    seed: int = 0
    hop_factor: float = 3.0
    """The paper's constant c. An attempt gets a pair of nodes wrong with a chance of about n^-c,
    and 3 is the least whole c that makes an error among all n² pairs unlikely.
    """
    trace: bool = False
    repair: str = ""
    """One of REPAIRS. Left out, it becomes `fast` unless other settings call for rounds."""
    dead_interval: float | None = 4.0
    """The seconds for which a link may pass nothing before it is routed round, or None."""

    def __post_init__(self) -> None:
        if self.algorithm not in ALGORITHMS and ":" not in str(self.algorithm):
            raise ValueError(
                f"unknown algorithm {self.algorithm!r}: "
                f"use {', '.join(ALGORITHMS)}, or FILE.py:FUNCTION for your own"
            )
        if self.schedule not in SCHEDULES:
            raise ValueError(f"unknown schedule {self.schedule!r}: use {', '.join(SCHEDULES)}")
        if self.schedule == "paper" and self.algorithm != ALGORITHMS[0]:
            raise ValueError(f"the paper's schedule is for {ALGORITHMS[0]} only")
        if not (isinstance(self.words, int) and 1 <= self.words <= MAX_WORDS):
            raise ValueError(
                f"words must be from 1 to {MAX_WORDS}, which fill an Ethernet frame, "
                f"not {self.words!r}"
            )
        if not isinstance(self.seed, int):
            raise ValueError(f"the seed must be a whole number, not {self.seed!r}")
        if not (isinstance(self.hop_factor, int | float) and 0 < self.hop_factor < math.inf):
            raise ValueError(f"the hop factor must be a positive number, not {self.hop_factor!r}")
        if self.dead_interval is not None and not 0.1 <= self.dead_interval <= 3600:
            raise ValueError(
                f"the dead interval must be from 0.1s to 1h, not {self.dead_interval:g}s"
            )
        if self.repair == "":
            default = "rounds" if self.trace or self._need_of_rounds else "fast"
            object.__setattr__(self, "repair", default)
        if self.repair not in REPAIRS:
            raise ValueError(f"unknown repair {self.repair!r}: use {' or '.join(REPAIRS)}")
        if self.repair == "fast" and self._need_of_rounds:
            raise ValueError(
                f"{self._need_of_rounds} does all its work in rounds, "
                "so the repair cannot be fast; make it rounds"
            )

    @property
    def title(self) -> str:
        """Names the algorithm, and the schedule where it matters."""
        has_schedule = self.algorithm == ALGORITHMS[0] or self.has_only_clock
        return self.algorithm + (f", {self.schedule} schedule" if has_schedule else "")

    @property
    def is_plug_in(self) -> bool:
        return self.algorithm not in ALGORITHMS

    @property
    def has_only_clock(self) -> bool:
        return self.schedule == "congest"

    @property
    def _need_of_rounds(self) -> str:
        """Names the setting that rules out the fast repair, if one does."""
        if self.has_only_clock:
            return "the congest schedule"
        if self.is_plug_in:
            return "an algorithm of your own"
        if self.schedule == "paper":
            return "the paper's schedule"
        return "CONGEST, with one word to a packet," if self.words == 1 else ""

    def parameters(self, loaded: Algorithm | None = None) -> Parameters:
        """Returns the protocol's parameters. Pass `loaded` if the algorithm is already loaded."""
        algorithm = loaded or self._find_algorithm()
        is_paper = self.schedule == "paper"
        # A repair would skip the algorithm, and whoever chose the paper's schedule or a plug-in
        # wants to see it run.
        if is_paper or self.is_plug_in:
            repair = Repair.NEVER
        else:
            repair = Repair.AT_ONCE if self.repair == "fast" else Repair.IN_ROUNDS
        return Parameters(
            algorithm, self.words, self.seed, self.hop_factor, is_paper, repair, self.has_only_clock
        )

    def _find_algorithm(self) -> Algorithm:
        if self.algorithm == "bellman-ford":
            return bellman_ford
        if self.algorithm in ALGORITHMS:
            return paper_schedule if self.schedule == "paper" else adaptive_schedule
        return plug_ins.load(self.algorithm)
