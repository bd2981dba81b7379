"""Chooses where the routers' loopback addresses come from.

Each family has a block, and the router whose agent has id i gets the block's address i + 1.
"""

from collections.abc import Iterator
from ipaddress import ip_network

from roundtable.common.prefix import Prefix
from roundtable.topology.model import Topology

USUAL: dict[int, Prefix] = {4: ip_network("10.0.0.0/16"), 6: ip_network("fd00::/64")}


def blocks(topology: Topology) -> tuple[Prefix, Prefix]:
    """Returns the IPv4 block and the IPv6 one. An automatic one makes way for subnets."""
    given = {block.version: block for block in topology.loopbacks}
    return given.get(4) or _automatic(topology, 4), given.get(6) or _automatic(topology, 6)


def ids_taken(topology: Topology) -> int:
    """Returns one more than the highest agent id of a lab that starts with this topology."""
    return max([len(topology.nodes), *(node.id + 1 for node in topology.nodes if node.id)])


def holds_one(subnet: Prefix, block: Prefix, ids: int) -> bool:
    """Whether a subnet holds the loopback address of any of the first so many agent ids."""
    first = int(block.network_address) + 1
    overlaps = max(int(subnet[0]), first) <= min(int(subnet[-1]), first + ids - 1)
    return overlaps and subnet.version == block.version


def _automatic(topology: Topology, version: int) -> Prefix:
    """If the user's subnets leave no room at all, it is the usual block, and they are refused."""
    usual, ids = USUAL[version], ids_taken(topology)
    taken = [x for link in topology.links for x in link.subnets]
    taken += (x for lan in topology.lans for x in lan.subnets)
    if not any(holds_one(subnet, usual, ids) for subnet in taken):
        return usual
    announced = (prefix for node in topology.nodes for prefix in node.prefixes)
    taken += (prefix for prefix in announced if prefix.prefixlen >= usual.prefixlen)
    taken = [prefix for prefix in taken if prefix.version == version]
    return next((x for x in _spare_blocks(version) if not any(map(x.overlaps, taken))), usual)


def _spare_blocks(version: int) -> Iterator[Prefix]:
    if version == 6:
        return (ip_network(f"{x:x}::/64") for x in (*range(0xFDFF, 0xFD00, -1), 0xFC00))
    private = (ip_network(f"10.{number}.0.0/16") for number in range(255, 0, -1))
    return iter([*private, ip_network("100.64.0.0/16"), ip_network("198.18.0.0/16")])
