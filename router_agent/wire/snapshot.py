"""The snapshot that an agent sends to the controller, and its encoding as compressed JSON."""

import json
import zlib
from dataclasses import dataclass, field, replace
from ipaddress import ip_network

from router_agent.protocol.routing import Routes, Solution
from router_agent.protocol.runner import Account, StepRecord
from router_agent.wire.packets import packet_bytes
from router_agent.wire.routes import ROUTE_PROTOCOL, KernelRoute, digest, short_hash


def fingerprint(routes: Routes) -> str:
    """Returns a short text that is the same only for the same labels, next hops and owners."""
    owners = [(x.network_address.packed, x.prefixlen, owner) for x, owner in routes.owners.items()]
    return short_hash((routes.labels, routes.ports, sorted(owners)))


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
    """What one agent computed in an epoch and what its kernel holds, for verification."""

    account: Account
    routes: Routes | None
    """None in a summary, and if the computation failed. `account` then says why."""
    attempts: int = 0
    decided_by_broadcast: int = 0
    largest_packet: int = 0
    kernel: list[KernelRoute] = field(default_factory=list)
    digest: str = ""
    """If this is set, it stands for the agent's own routes, which `kernel` then leaves out."""
    ifindexes: list[int] = field(default_factory=list)
    """The interface index of each port."""
    refused: list[str] = field(default_factory=list)
    """A description of each route that the kernel refused."""
    counters: dict[str, int] = field(default_factory=dict)
    absent: list[int] = field(default_factory=list)
    """The ports whose neighbours the agent takes to have left their LAN."""
    mend: MendTotal = field(default_factory=MendTotal)
    fingerprint: str = ""
    """In a summary, it stands for `routes`."""

    @classmethod
    def of(cls, account: Account, solution: Solution | None, largest_packet: int) -> "Snapshot":
        if solution is None:
            return cls(account, None)
        decided = solution.node.decided_by_broadcast
        return cls(account, solution.routes, solution.attempts, decided, largest_packet)

    def abridged(self) -> "Snapshot":
        """Returns the snapshot with a digest in place of the agent's own kernel routes."""
        ours = [(to, m, hops) for to, m, by, hops in self.kernel if by == ROUTE_PROTOCOL]
        others = [route for route in self.kernel if route.protocol != ROUTE_PROTOCOL]
        return replace(self, digest=digest(ours), kernel=others)

    def summary(self) -> "Snapshot":
        """Returns the snapshot with no routes at all, and a fingerprint of the computed ones."""
        computed = fingerprint(self.routes) if self.routes else ""
        return replace(self, routes=None, kernel=[], fingerprint=computed)

    def encode(self) -> bytes:
        data = dict(vars(self), account=vars(self.account), mend=vars(self.mend))
        if self.routes is not None:
            owners = {str(prefix): owner for prefix, owner in self.routes.owners.items()}
            data["routes"] = self.routes.labels, self.routes.ports, owners
        # Storing routes by column, and each set of next hops once, is small and quick to decode.
        groups = {hops: i for i, hops in enumerate({route.next_hops for route in self.kernel})}
        data["kernel"] = (
            [route.destination[0].hex() for route in self.kernel],
            [route.destination[1] for route in self.kernel],
            [route.metric for route in self.kernel],
            [route.protocol for route in self.kernel],
            [groups[route.next_hops] for route in self.kernel],
            [[(ifindex, gateway.hex()) for ifindex, gateway in hops] for hops in groups],
        )
        # With zlib's default sizes, compressing would cost every agent 256 kB of memory for good.
        packer = zlib.compressobj(level=1, wbits=11, memLevel=3)
        return packer.compress(json.dumps(data, separators=(",", ":")).encode()) + packer.flush()

    @classmethod
    def decode(cls, encoded: bytes) -> "Snapshot":
        data = json.loads(zlib.decompress(encoded))
        account = data["account"] = Account(**data["account"])
        account.steps = [StepRecord(*step) for step in account.steps]
        data["mend"] = MendTotal(**data["mend"])
        if data["routes"] is not None:
            labels, ports, owners = data["routes"]
            nearest = {ip_network(prefix): owner for prefix, owner in owners.items()}
            data["routes"] = Routes(labels, ports, nearest)
        addresses, lengths, metrics, protocols, choices, groups = data["kernel"]
        hops = [tuple((i, bytes.fromhex(gateway)) for i, gateway in group) for group in groups]
        destinations = zip(map(bytes.fromhex, addresses), lengths, strict=True)
        chosen = map(hops.__getitem__, choices)
        data["kernel"] = list(map(KernelRoute, destinations, metrics, protocols, chosen))
        return cls(**data)
