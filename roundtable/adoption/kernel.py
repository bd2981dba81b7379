"""Reads a node's interfaces, addresses and routes from its kernel."""

import json
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, nullcontext
from ipaddress import IPv6Interface, ip_address, ip_interface, ip_network
from pathlib import Path
from typing import Any

from roundtable.adoption.model import FoundInterface, FoundNode, FoundRoute, NextHop
from roundtable.machine.namespace import Namespace, run
from roundtable.plan.model import CONTROL_INTERFACE
from router_agent.wire.routes import ROUTE_PROTOCOL

_DETECTION_SECONDS = 5
_NOT_THE_USERS = "kernel", str(ROUTE_PROTOCOL)


def read_node(node: FoundNode) -> None:
    """Fills in a node that has a namespace of its own."""
    assert node.namespace
    with node.namespace.entered():
        queries = "address show", "route show table all", "neighbour show nud permanent"
        listings = run("ip", "-json", "-details", "-batch", "-", lines=queries)
        node.forwards = Path("/proc/sys/net/ipv4/ip_forward").read_text().strip() != "0"
    interfaces, routes, neighbours = map(json.loads, listings.splitlines())
    node.interfaces = {
        entry["ifname"]: _interface(node, entry)
        for entry in interfaces
        if entry["ifname"] != CONTROL_INTERFACE
    }
    node.routes = list(_routes(routes))
    for entry in neighbours:
        if (found := node.interfaces.get(entry["dev"])) and "lladdr" in entry:
            found.static_neighbours[ip_address(entry["dst"])] = entry["lladdr"]


def read_shared(nodes: Iterable[FoundNode]) -> None:
    """Fills in the nodes that share this namespace, each with only the interfaces that are its."""
    entries = {entry["ifname"]: entry for entry in json.loads(run("ip", "-json", "address"))}
    for node in nodes:
        names = [node.name, *node.mininet.intfNames()]  # A switch's bridge has the switch's name.
        node.interfaces = {
            name: _interface(node, entries[name])
            for name in names
            if name in entries and name != "lo"
        }


def has_carrier_now(found: FoundInterface) -> bool:
    """Looks at an interface again, which works even after the survey's namespaces are closed."""
    if not found.node.mininet.shell:
        return False
    with closing(Namespace.of(found.node.mininet.pid)) as namespace, namespace.kernel() as kernel:
        state = kernel.interfaces().get(found.name)
    return state is not None and state.is_up


def await_ipv6(interfaces: Iterable[FoundInterface]) -> None:
    """Waits until the IPv6 addresses are usable, which on a new link takes a second or two."""
    deadline = time.monotonic() + _DETECTION_SECONDS
    for found in interfaces:
        namespace = found.node.namespace
        with namespace.entered() if namespace else nullcontext():
            switch = Path("/proc/sys/net/ipv6/conf", found.name, "disable_ipv6")
            if not switch.exists() or switch.read_text().strip() != "0":
                continue
            while found.is_tentative or not found.link_local:
                [entry] = json.loads(run("ip", "-json", "address", "show", "dev", found.name))
                now = _interface(found.node, entry)
                found.link_locals, found.is_tentative = now.link_locals, now.is_tentative
                if not now.has_carrier:
                    found.link_locals.append(found.automatic_link_local)
                    break
                if time.monotonic() > deadline:
                    break
                time.sleep(0.02)


def _interface(node: FoundNode, entry: dict[str, Any]) -> FoundInterface:
    found = FoundInterface(node, entry["ifname"], entry.get("address", ""), "UP" in entry["flags"])
    found.has_carrier = "LOWER_UP" in entry["flags"]
    found.master = entry.get("master") if node.namespace else None
    if entry.get("linkinfo", {}).get("info_kind") == "veth" and "link_index" in entry:
        found.veth_indexes = entry["ifindex"], entry["link_index"]
    for item in entry["addr_info"]:
        address = ip_interface((item["local"], item["prefixlen"]))
        found.is_tentative |= "tentative" in item and "dadfailed" not in item
        if isinstance(address, IPv6Interface) and address.is_link_local:
            found.link_locals.insert(0, address.ip)
        elif not address.ip.is_loopback and (item["scope"] == "global" or found.name == "lo"):
            found.addresses.append(address)
    found.held = tuple(found.addresses)
    return found


def _routes(entries: list[dict[str, Any]]) -> Iterator[FoundRoute]:
    for entry in entries:
        if entry.get("table", "main") != "main" or entry.get("protocol") in _NOT_THE_USERS:
            continue
        everything = "::/0" if "pref" in entry else "0.0.0.0/0"  # Only IPv6 has a preference.
        prefix = ip_network(everything if entry["dst"] == "default" else entry["dst"])
        hops = entry.get("nexthops", [entry]) if entry.get("type", "unicast") == "unicast" else []
        next_hops = tuple(
            NextHop(hop.get("dev", ""), ip_address(hop["gateway"]) if "gateway" in hop else None)
            for hop in hops
        )
        yield FoundRoute(prefix, next_hops, entry.get("metric", 0))
