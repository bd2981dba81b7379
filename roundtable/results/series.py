"""What flows and links carried over time, during a play."""

from typing import Literal, NamedTuple


class Sample(NamedTuple):
    """One short interval of one flow, or of one direction of a link."""

    time: float
    """The seconds from the start of the play to the end of the interval."""
    kind: Literal["flow", "link"]
    source: str
    target: str
    name: str
    """A flow's number among the flows, or the interface of a link that has a parallel one."""
    rate: float
    """Bits per second: a flow's payload as it arrived, or a link's whole frames."""
    drops: int | None
    """The packets that found a link's queue full, or the datagrams that a UDP flow lost."""
