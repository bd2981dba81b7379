"""A distance-vector router for IPv4, in which every link costs 1. It can count to infinity."""

import json
import socket
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

PORT, INFINITY = 5200, 32
PERIOD = 0.25
"""The seconds between two advertisements. A neighbour that misses three is forgotten."""


class Route(NamedTuple):
    """A way to one destination. The router's own address has no gateway."""

    distance: int
    gateway: str = ""
    interface: str = ""


Table = dict[str, Route]
Vector = dict[str, int]


def advertised(table: Table, interface: str) -> Vector:
    """Returns the distances to tell the neighbour on this interface."""
    return {destination: route.distance for destination, route in table.items()}


def best_routes(own: str, vectors: dict[tuple[str, str], Vector]) -> Table:
    """Bellman and Ford's rule: go through the neighbour that is nearest to the destination."""
    table = {own: Route(0)}
    for (gateway, interface), vector in vectors.items():
        for destination, distance in vector.items():
            if distance + 1 < table.get(destination, Route(INFINITY)).distance:
                table[destination] = Route(distance + 1, gateway, interface)
    return table


def install(old: Table, new: Table) -> None:
    for destination in old.keys() - new.keys():
        print(f"{destination} is unreachable")
        ip("route", "flush", destination)
    for destination, route in new.items():
        if route.gateway and route != old.get(destination):
            print(f"{destination} is at distance {route.distance}, via {route.gateway}")
            ip("route", "replace", destination, "via", route.gateway, "dev", route.interface)


def ip(*arguments: str) -> str:
    return subprocess.run(["ip", *arguments], stdout=subprocess.PIPE, text=True).stdout


def broadcasting_on(interface: str) -> socket.socket:
    link = socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    link.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
    link.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    link.bind(("", PORT))
    return link


def main(advertise: Callable[[Table, str], Vector] = advertised) -> None:
    listed = json.loads(ip("-json", "-4", "address"))
    addresses = {x["ifname"]: x["addr_info"][-1]["local"] for x in listed if x["addr_info"]}
    links = {name: broadcasting_on(name) for name in addresses if name.startswith("eth")}
    heard: dict[tuple[str, str], tuple[float, Vector]] = {}
    table: Table = {}
    while True:
        for interface, link in links.items():
            with suppress(OSError):  # This ends when nothing more has arrived.
                while True:
                    message, (sender, _) = link.recvfrom(65535)
                    if sender != addresses[interface]:
                        heard[sender, interface] = time.monotonic(), json.loads(message)
        oldest = time.monotonic() - 3.5 * PERIOD
        vectors = {neighbour: vector for neighbour, (at, vector) in heard.items() if at > oldest}
        old, table = table, best_routes(addresses["lo"], vectors)
        install(old, table)
        for interface, link in links.items():
            with suppress(OSError):  # The link is down.
                link.sendto(json.dumps(advertise(table, interface)).encode(), ("<broadcast>", PORT))
        time.sleep(PERIOD)


if __name__ == "__main__":
    main()
