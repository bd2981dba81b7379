"""Where addresses come from: the pool of subnets, and the addresses that a plan has given out."""

from collections.abc import Iterable, Iterator
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network

from roundtable.common.errors import InputError
from roundtable.common.prefix import Prefix
from roundtable.common.text import quoted
from roundtable.plan.model import Plan
from roundtable.topology import loopbacks
from router_agent.protocol.prefixes import MAX_PREFIX_WORDS, words_for

POOL = IPv4Network("172.16.0.0/12")
IPV6_POOL = IPv6Network("fd00:0:1::/48")
_BLOCK_LENGTH = 24


class SubnetPool:
    """Hands out subnets of the two pools in order, avoiding those that the user has chosen.

    Small subnets of one size are cut from the same /24, so that a listing of them is easy to read.
    `in_use` has the subnets that the pool of an earlier plan has handed out.
    """

    def __init__(self, chosen: Iterable[Prefix] = (), in_use: Iterable[Prefix] = ()) -> None:
        chosen, self._in_use = list(chosen), set(in_use)
        self._taken = [x for x in chosen if isinstance(x, IPv4Network) and x.overlaps(POOL)]
        in_pool = (x for x in self._in_use if x.network_address in POOL)
        self._length_in = {block: x.prefixlen for x in in_pool for block in _blocks(x)}
        """For each /24 that has been used, the prefix length of the subnets that it is used for."""
        self._by_length: dict[int, Iterator[IPv4Network]] = {}
        in_the_way = [x for x in chosen if isinstance(x, IPv6Network) and x.overlaps(IPV6_POOL)]
        self._ipv6 = (
            subnet
            for subnet in IPV6_POOL.subnets(new_prefix=64)
            if subnet not in self._in_use and not any(map(subnet.overlaps, in_the_way))
        )

    def take(self, length: int, purpose: str) -> IPv4Network:
        """Returns a free subnet with this prefix length. `purpose` is for the error message."""
        if length not in self._by_length:
            self._by_length[length] = self._free_subnets(length)
        if (subnet := next(self._by_length[length], None)) is None:
            raise InputError(
                f"{POOL} has no subnet left for {purpose}; give it a subnet of its own"
            )
        return subnet

    def take_ipv6(self, purpose: str) -> IPv6Network:
        """Returns a free /64."""
        if (subnet := next(self._ipv6, None)) is None:
            raise InputError(
                f"{IPV6_POOL} has no subnet left for {purpose}; give it a subnet of its own"
            )
        return subnet

    def _free_subnets(self, length: int) -> Iterator[IPv4Network]:
        for span in POOL.subnets(new_prefix=min(length, _BLOCK_LENGTH)):
            is_free = all(self._length_in.get(block, length) == length for block in _blocks(span))
            if is_free and not any(map(span.overlaps, self._taken)):
                self._length_in |= dict.fromkeys(_blocks(span), length)
                yield from (x for x in span.subnets(new_prefix=length) if x not in self._in_use)


def _blocks(subnet: Prefix) -> range:
    """Returns the numbers of the /24s that an IPv4 subnet lies in."""
    first = int(subnet.network_address) >> 32 - _BLOCK_LENGTH
    return range(first, first + (1 << max(0, _BLOCK_LENGTH - subnet.prefixlen)))


def loopback_addresses(blocks: Iterable[Prefix], agent_id: int) -> Iterator[str]:
    """Yields the loopback addresses that a lab gives to a router."""
    for block in blocks:
        if agent_id + 2 >= block.num_addresses:
            raise InputError(f"loopbacks {block} has no address left for another router")
        yield str(block[agent_id + 1])


def hardware_addresses(number: int) -> tuple[str, str]:
    """Returns a MAC address, and the link-local IPv6 address that the kernel derives from it."""
    high, low = divmod(number, 1 << 16)
    return f"02:52:54:{number.to_bytes(3).hex(':')}", f"fe80::52:54ff:fe{high:02x}:{low:x}"


def answering_addresses(plan: Plan) -> dict[Prefix, str]:
    """Returns the address at which the owner of each announced prefix answers.

    That is the first address of the prefix. A prefix is left out if that address is someone else's.
    """
    prefixes = {prefix for node in plan.topology.nodes for prefix in node.prefixes}
    if not prefixes:
        return {}
    lengths = {prefix.prefixlen for prefix in prefixes}
    in_use = addresses_in_use(plan)
    subnets = {x for node in plan.nodes for each in node.interfaces for x in each.subnets}
    answering = {}
    for prefix in prefixes:
        first = ip_address(str(next(iter(prefix.hosts()))))
        longer = (length for length in lengths if prefix.prefixlen < length <= first.max_prefixlen)
        is_taken = any(ip_network((first, length), strict=False) in prefixes for length in longer)
        is_taken = is_taken or any(first in subnet for subnet in subnets)
        if prefix.prefixlen and not (is_taken or first.is_unspecified or str(first) in in_use):
            answering[prefix] = str(first)
    return answering


def refuse_unroutable(plan: Plan) -> None:
    """Refuses the announced prefixes that no lab could route. The simulator refuses them too.

    A prefix that is wider than the lab's own routes does no harm, since those are more specific.
    """
    in_use = addresses_in_use(plan)
    for node, settings in enumerate(plan.topology.nodes):
        if words_for(plan.announced(node)) > MAX_PREFIX_WORDS:
            most = MAX_PREFIX_WORDS // 2
            raise InputError(f"{plan.name(node)} announces more than {most:,} prefixes")
        for prefix in settings.prefixes:
            size_of_our_route = 2 if prefix[0] in POOL else 1
            if prefix.num_addresses <= size_of_our_route and str(prefix[0]) in in_use:
                raise InputError(f"{plan.name(node)} announces {prefix}, which the lab itself uses")


def addresses_in_use(plan: Plan) -> set[str]:
    on_cables = {ip for node in plan.nodes for each in node.interfaces for ip in each.ips}
    return on_cables.union(own.address for node in plan.nodes for own in node.addresses)


def refuse_clashes(plan: Plan) -> None:
    """Refuses a user's subnets and addresses that meet those which an earlier plan gave out.

    A first plan needs none of this. Its topology has been vetted, and the pool avoids the rest.
    """
    topology = plan.topology
    chosen = {subnet for link in topology.links for subnet in link.subnets}
    chosen.update(subnet for lan in topology.lans for subnet in lan.subnets)
    for clash in (*_with_loopbacks(plan, chosen), *_with_automatic(plan, chosen), *_on_lans(plan)):
        raise InputError(f"{clash}; choose another")


def _with_loopbacks(plan: Plan, chosen: set[Prefix]) -> Iterator[str]:
    for subnet in chosen:
        if any(
            loopbacks.holds_one(subnet, x, plan.agent_ids[-1] + 1) for x in plan.loopback_blocks
        ):
            yield f"subnet {subnet} overlaps the routers' loopback addresses"


def _with_automatic(plan: Plan, chosen: set[Prefix]) -> Iterator[str]:
    topology = plan.topology
    announced = {prefix for node in topology.nodes for prefix in node.prefixes}
    suspects = [x for x in chosen | announced if overlap(x, POOL) or overlap(x, IPV6_POOL)]
    subnets_of = {lan.name: lan.subnets for lan in topology.lans}
    for cable, segment in zip(topology.cables, plan.segments if suspects else (), strict=False):
        interface = segment[0][1]
        for automatic in {*interface.networks} - {*subnets_of.get(cable.target, cable.subnets)}:
            for other in suspects:
                # A wider prefix does no harm, nor does one that meets a subnet which is not routed.
                takes_traffic = interface.subnets and other.prefixlen >= automatic.prefixlen
                if (other in chosen or takes_traffic) and overlap(other, automatic):
                    ends = f"{quoted(cable.source)} and {quoted(cable.target)}"
                    yield f"{other} overlaps {automatic}, which the lab uses between {ends}"


def _on_lans(plan: Plan) -> Iterator[str]:
    holder: dict[str, int] = {}
    for cable in range(len(plan.topology.links), len(plan.topology.cables)):
        for node, interface in plan.plugs[cable]:
            for address in interface.ips:
                if (other := holder.setdefault(address, node)) != node:
                    both = f"{plan.name(other)} and {plan.name(node)}"
                    yield f"{both} would both have the address {address}"


def overlap(a: Prefix, b: Prefix) -> bool:
    """Whether two prefixes share an address. They may be of different families."""
    return a.network_address in b or b.network_address in a
