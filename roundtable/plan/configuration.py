"""The part of a plan that one agent is told."""

from ipaddress import IPv4Address, IPv6Address

from roundtable.common.errors import InputError
from roundtable.common.text import quoted
from roundtable.plan.model import CONTROL_INTERFACE, End, Plan
from router_agent.wire.config import AgentConfig, HostConfig, LinkConfig, NetworkConfig
from router_agent.wire.packets import packet_bytes
from router_agent.wire.settings import Settings

_IP_AND_UDP_HEADERS = 28


def agent_config(plan: Plan, node: int, settings: Settings) -> AgentConfig:
    """Returns a router's id, n, own links and own prefixes, and nothing of the other routers."""
    firsts, planned = plan.first_loopbacks, plan.nodes[node]
    networks = [
        NetworkConfig(each.name, each.subnets, plan.cost(node, each), each.cable in plan.drained)
        for each in planned.interfaces
        if each.subnets
    ]
    hosts = (
        HostConfig(near.name, IPv4Address(far.ipv4), far.mac)
        for near, peer, far in plan.peers(node)
        if peer in plan.hosts
    )
    exits: list[NetworkConfig] = []
    for uplink in planned.uplinks:
        (exits if uplink.is_exit else networks).append(
            NetworkConfig(uplink.interface, (uplink.prefix,))
        )
    return AgentConfig(
        id=plan.agent_ids[node],
        n=plan.protocol_n,
        control=CONTROL_INTERFACE,
        links=tuple(_link_config(plan, end) for end in plan.ends[node]),
        first_ipv4=IPv4Address(firsts[0]) if firsts else None,
        first_ipv6=IPv6Address(firsts[1]) if firsts else None,
        prefixes=plan.constant_prefixes(node),
        settings=settings,
        networks=tuple(networks),
        exits=tuple(exits),
        hosts=tuple(hosts),
        manual=node in plan.topology.manual,
    )


def refuse_fragments(plan: Plan, words: int) -> None:
    """A round is one packet on each link, so the largest packet must fit on all of them."""
    size = packet_bytes(words) + _IP_AND_UDP_HEADERS
    for _, end in plan.links():
        cable = plan.topology.cables[end.interface.cable]
        if (mtu := plan.mtu(end.interface.cable)) < size:
            raise InputError(
                f"a packet of {words} words takes {size:,} bytes, but the MTU between "
                f"{quoted(cable.source)} and {quoted(cable.target)} is {mtu:,}; lower --words"
            )


def _link_config(plan: Plan, end: End) -> LinkConfig:
    gateway = end.far_interface
    return LinkConfig(
        interface=end.interface.name,
        neighbour=plan.agent_ids[end.neighbour],
        ipv4=IPv4Address(gateway.ipv4),
        ipv6=IPv6Address(gateway.link_local) if gateway.link_local else None,
        mac=gateway.mac,
        cost=end.cost,
        inbound=end.inbound,
        shared=end.is_on_lan,
        drained=not plan.drained.isdisjoint((end.interface.cable, gateway.cable)),
    )
