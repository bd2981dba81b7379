"""What an agent hands over for a verdict: a snapshot to the controller, and a read-back of its
kernel to its own machine.
"""

import json
import marshal
import zlib
from dataclasses import dataclass, field, replace
from functools import lru_cache
from ipaddress import ip_network
from typing import Any, NamedTuple

from router_agent.protocol.prefixes import Prefix
from router_agent.protocol.routes import Routes
from router_agent.protocol.routing import Draft, Solution
from router_agent.protocol.runner import Account, Runner, StepRecord
from router_agent.wire.packets import packet_bytes
from router_agent.wire.routes import KernelRoute, short_hash


def fingerprint(routes: Routes) -> str:
    """Returns a short text that is the same only for the same labels, next hops and owners."""
    labels, ports, prefixes = _plain(routes)
    return short_hash((labels, ports, sorted(prefixes)))


@dataclass
class MendTotal:
    """What was sent to mend the labels before an epoch, acknowledgements and repeats included."""

    packets: int = 0
    words: int = 0
    max_packet_bytes: int = 0

    def count(self, words: int) -> None:
        """Adds a packet of this many words."""
        self.packets += 1
        self.words += words
        self.max_packet_bytes = max(self.max_packet_bytes, packet_bytes(words))


@dataclass
class Snapshot:
    """What one agent computed in an epoch, and what that took. It travels as compressed JSON."""

    account: Account
    routes: Routes | None
    """None in a summary. If the computation failed, they are as far as they got, or None."""
    attempts: int = 0
    decided_by_broadcast: int = 0
    largest_packet: int = 0
    counters: dict[str, int] = field(default_factory=dict)
    unheard: list[tuple[str, str]] = field(default_factory=list)
    """The neighbours and hosts that do not answer, each as our interface and its IPv4 address."""
    mend: MendTotal = field(default_factory=MendTotal)
    fingerprint: str = ""
    """In a summary, it stands for `routes`."""

    @classmethod
    def of(cls, runner: Runner[Solution], draft: Draft, largest_packet: int) -> "Snapshot":
        account, solution = runner.account_so_far, runner.result
        if solution is None:
            return cls(account, draft.routes, draft.attempts, largest_packet=largest_packet)
        decided = solution.node.decided_by_broadcast
        return cls(account, solution.routes, solution.attempts, decided, largest_packet)

    def summary(self) -> "Snapshot":
        """Returns the snapshot with a fingerprint in place of the routes."""
        computed = fingerprint(self.routes) if self.routes else ""
        return replace(self, routes=None, fingerprint=computed)

    def encode(self) -> bytes:
        data = dict(vars(self), account=vars(self.account), mend=vars(self.mend))
        data["routes"] = self.routes and _plain(self.routes)
        # With zlib's default sizes, compressing would cost every agent 256 kB of memory for good.
        packer = zlib.compressobj(level=1, wbits=11, memLevel=3)
        return packer.compress(json.dumps(data, separators=(",", ":")).encode()) + packer.flush()

    @classmethod
    def decode(cls, encoded: bytes) -> "Snapshot":
        data = json.loads(zlib.decompress(encoded))
        account = data["account"] = Account(**data["account"])
        account.steps = [StepRecord(*step) for step in account.steps]
        data["mend"] = MendTotal(**data["mend"])
        data["routes"] = data["routes"] and _routes(*data["routes"])
        return cls(**data)


class ReadBack(NamedTuple):
    """What an agent's kernel holds, beside what the agent computed. It never leaves the machine."""

    computed: Routes
    digest: str
    """It stands for the agent's own routes in the kernel."""
    others: list[KernelRoute]
    ifindexes: list[int]
    """The interface index of each port."""
    refused: list[str]
    """A description of each route that the kernel refused."""

    def encode(self) -> bytes:
        computed, others = _plain(self.computed), list(map(tuple, self.others))
        return marshal.dumps((computed, self.digest, others, self.ifindexes, self.refused), 2)

    @classmethod
    def decode(cls, encoded: bytes) -> "ReadBack":
        computed, digest, others, *rest = marshal.loads(encoded)
        return cls(_routes(*computed), digest, list(map(KernelRoute._make, others)), *rest)


def _plain(routes: Routes) -> tuple[Any, ...]:
    prefixes = [
        (prefix.network_address.packed.hex(), prefix.prefixlen, owner, routes.ports_to(prefix))
        for prefix, owner in routes.owners.items()
    ]
    return routes.labels, routes.ports, prefixes


def _routes(labels: list[int], ports: list[int], prefixes: list[Any]) -> Routes:
    routes = Routes(labels, ports)
    for address, length, owner, mask in prefixes:
        routes.set_prefix(_prefix(address, length), owner, mask)
    return routes


@lru_cache(maxsize=1 << 14)  # Parsing is slow, and every router has the same prefixes.
def _prefix(address: str, length: int) -> Prefix:
    return ip_network((bytes.fromhex(address), length))
