"""The routing table that one node's program ends with."""

from dataclasses import dataclass, field, replace

from router_agent.protocol.node import Rewiring
from router_agent.protocol.prefixes import Prefix


@dataclass
class Routes:
    """One node's routing table. `labels` and `ports` are indexed by destination."""

    labels: list[int]
    ports: list[int]
    """A bit mask for each destination, with a bit for each port that is a next hop."""
    owners: dict[Prefix, int] = field(default_factory=dict)
    """For each prefix that this node does not deliver, the nearest of the owners that it uses."""
    splits: dict[Prefix, int] = field(default_factory=dict)
    """The next hops of the subnets that also have some which do not lead to that owner."""

    def ports_to(self, destination: int | Prefix) -> int:
        if isinstance(destination, int):
            return self.ports[destination]
        return self.splits.get(destination) or self.ports[self.owners[destination]]

    def set_prefix(self, prefix: Prefix, owner: int, ports: int) -> None:
        self.owners[prefix] = owner
        self.splits.pop(prefix, None)
        if ports != self.ports[owner]:
            self.splits[prefix] = ports

    def rewired(self, rewiring: Rewiring) -> "Routes":
        splits = dict(zip(self.splits, rewiring.masks([*self.splits.values()]), strict=True))
        return replace(self, ports=rewiring.masks(self.ports), splits=splits)
