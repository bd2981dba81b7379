"""How long to wait, in seconds. All n agents share the processors, so every wait grows with n."""

BUSY = 0.05
"""The processor time between the `Busy` frames of an agent that computes without a pause."""

HELLO = 1.0
"""The time between the hellos to a peer that is absent."""

LATE = 0.02
"""An agent that wakes this long after its deadline takes the machine to be busy."""

SHORTEST_LIFE = 0.5
"""The least time between two starts of an agent or a program, in case it fails at once."""

_BACKOFF = 1.3
_SMALL_LAB = 100
"""With no more agents than this, changing a route is too cheap to be worth any waiting."""


def first_repeat(n: int) -> float:
    """How long to wait for a packet or a frame before asking for it again."""
    return 0.02 + 0.001 * n


def next_repeat(last: float, n: int) -> float:
    """The wait that follows a wait of `last` seconds which brought no answer."""
    return min(_BACKOFF * last, 0.2 + first_repeat(n))


def acknowledgement_delay(n: int, is_holding: bool) -> float:
    """How long a mend's acknowledgement waits for a packet of words that it can travel with.

    While labels are held, traffic waits for the acknowledgements too.
    """
    return first_repeat(n) / (20 if is_holding else 4)


def next_hop_delay(n: int) -> float:
    """How long a mend must leave an agent's labels alone before the kernel gets new next hops.

    In a large lab, nine in ten of the next hops that a mend passes through are soon replaced.
    Installing them all would take half of the processor time.
    """
    return 0.0002 * max(0, n - _SMALL_LAB)


def most_postponements(n: int) -> int:
    """How often in a row a busy machine may prolong `next_hop_delay`.

    Each change of a route costs more the more agents listen, and up to 300 too little to matter.
    Waiting for longer would save no more time, and lose more packets.
    """
    return 10 if n > 300 else 0


def new_agent_repeat(n: int) -> float:
    """How long a new agent waits between its requests for an epoch.

    The wait is long, because the controller is probably starting too and will begin one unasked.
    """
    return 0.5 + 4 * first_repeat(n)


def listening_pause(n: int) -> float:
    """How long an agent ignores the kernel's events while all agents install their routes.

    For each route added in any namespace, Linux visits every netlink socket on the machine that
    listens for events. With n agents listening, their n² routes would cost n³. That matters only in
    a large lab. The pause ends early if an epoch begins, a snapshot is fetched or a mend arrives.
    """
    return 0.0 if n <= _SMALL_LAB else 4 * first_repeat(n) + (n / 300) ** 2


def answer_timeout(n: int) -> float:
    """How long an agent may leave the controller unanswered before it is reported as failed.

    It allows for the time that all agents together need to install their n² routes.
    """
    return 8 + 0.04 * n + (n / 100) ** 2


def link_timeout(n: int) -> float:
    """How long a neighbour may leave an agent unanswered before their link is reported as failed.

    It is longer than `answer_timeout`, so that a stopped agent is blamed rather than its links.
    """
    return answer_timeout(n) + 1


def deadlock_timeout(n: int) -> float:
    """How long the agents may all answer, yet finish no grant, before they count as deadlocked."""
    return 5 * answer_timeout(n)


def mend_timeout(n: int) -> float:
    """How long a mend may take before it is given up. It must not look like a deadlock."""
    return deadlock_timeout(n) / 2
