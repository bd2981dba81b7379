"""What the nodes' kernels must be told of their addresses, to get from one plan to another.

Most of it is lines for `ip -batch`, each with the id of the node that it is for.
"""

from collections.abc import Iterator, Mapping

from roundtable.common.prefix import Prefix
from roundtable.plan.addresses import answering_addresses
from roundtable.plan.diff import Diff
from roundtable.plan.model import Interface, Plan


def for_what_is_new(diff: Diff, is_up: bool) -> Iterator[tuple[int, str]]:
    """Gives new nodes and new interfaces their addresses. `is_up` raises the interfaces too."""
    plan, answering = diff.new, answering_addresses(diff.new)
    for node in diff.nodes_added:
        yield node, "link set lo up"
        yield from ((node, _add(*x)) for x in plan.nodes[node].addresses if x.interface == "lo")
    for cable in diff.cables_added:
        for node, interface in plan.plugs[cable]:
            yield from ((node, line) for line in _add_all(plan, node, interface))
            if is_up and cable not in plan.down:
                yield node, f"link set {interface.name} up"
    for node in diff.nodes_added:
        for kind, what in _for_prefixes(plan, node, answering):
            yield node, f"{kind} replace {what}"


def for_what_stays(diff: Diff) -> Iterator[tuple[int, str]]:
    """Follows a router's prefixes, and gives IPv6 addresses to a LAN that gets its first host."""
    old, new = diff.old, diff.new
    for cable, was in diff.cables_kept.items():
        if cable >= len(new.topology.links):
            ((node, interface),), ((_, before),) = new.plugs[cable], old.plugs[was]
            gained = (address for address in interface.addresses if address not in before.addresses)
            yield from ((node, _add(address, interface.name)) for address in gained)
    answered, answering = answering_addresses(old), answering_addresses(new)
    for router, agent in enumerate(new.agent_ids):
        if agent in old.router_of:
            had = _for_prefixes(old, old.router_of[agent], answered)
            has = _for_prefixes(new, router, answering)
            # Replacing comes first, so that deleting succeeds even if the user has done it.
            for kind, what in sorted(had - has):
                yield from ((router, f"{kind} {verb} {what}") for verb in ("replace", "delete"))
            yield from ((router, f"{kind} replace {what}") for kind, what in sorted(has - had))


def stale_neighbours(diff: Diff) -> Iterator[tuple[int, list[tuple[str, str]]]]:
    """Yields each node with the interfaces and addresses whose MAC addresses it must forget.

    An address that one member of a LAN gives up may later go to another.
    """
    moved: dict[str, list[Interface]] = {}
    for plan, cables in (diff.old, diff.cables_removed), (diff.new, diff.cables_added):
        for cable in cables:
            if cable >= len(plan.topology.links):
                lan = plan.topology.cables[cable].target
                moved.setdefault(lan, []).append(plan.plugs[cable][0][1])
    for cable in diff.cables_kept if moved else ():
        if others := moved.get(diff.new.topology.cables[cable].target):
            ((node, own),) = diff.new.plugs[cable]
            addresses = (x for each in others for x in (*each.ips, each.link_local) if x)
            yield node, [(own.name, address) for address in addresses]


def _add_all(plan: Plan, node: int, interface: Interface) -> Iterator[str]:
    """On a manual router, an address that nobody routes to has only the scope of its link.

    The user's routes name no source, and Linux then sends from the loopback address, which can be
    answered.
    """
    for address, subnet in zip(interface.addresses, interface.networks, strict=True):
        is_local = node in plan.topology.manual and subnet not in interface.subnets
        yield _add(address, interface.name) + " scope link" * is_local


def _add(address: str, interface: str) -> str:
    """`broadcast +` gives the subnet's broadcast address, unless it is too small to have one."""
    return (
        f"address replace {address} dev {interface} {'nodad' if ':' in address else 'broadcast +'}"
    )


def _for_prefixes(plan: Plan, node: int, answering: Mapping[Prefix, str]) -> set[tuple[str, str]]:
    """The owner of a prefix answers at one address, and says that the rest is unreachable."""
    held = set()
    for prefix in plan.topology.nodes[node].prefixes if node < plan.n else ():
        if prefix in answering:
            held.add(("address", f"{answering[prefix]}/{prefix.max_prefixlen} dev lo"))
        if prefix.num_addresses > 1:
            held.add(("route", f"unreachable {prefix} metric {2**32 - 1}"))
    return held
