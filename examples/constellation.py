"""Flies a polar constellation of 66 satellites, shaped like Iridium's, and routes across it.

    sudo .venv/bin/python examples/constellation.py [STEPS]

Each satellite has a link to the next in its own orbit, and to its neighbour in the next orbit.
Those in different orbits lose sight of each other near the poles. A link costs its length in km.

Two ground stations each have a link to the nearest satellite. They keep their addresses when they
are handed over to another, so they talk on one TCP connection from the first step to the last.
"""

import sys
from decimal import Decimal
from math import asin, atan2, cos, degrees, dist, radians, sin
from subprocess import PIPE

from roundtable import Host, Lab, Link, Node, Topology

ORBITS, IN_AN_ORBIT = 6, 11
RADIUS_KM, PERIOD_S, INCLINATION = 7151, 6018, radians(86.4)
BETWEEN_ORBITS, HIGHEST_LATITUDE = radians(31.6), 60
EARTH_KM, DAY_S = 6371, 86164
STEP_S = 120
STATIONS = (
    Host("london", latitude=51.5, longitude=-0.1),
    Host("sydney", latitude=-33.9, longitude=151.2),
)

ECHO = """
import socket
with socket.create_server(("", 7000)) as server:
    print(flush=True)
    connection, _ = server.accept()
    while data := connection.recv(99):
        connection.sendall(data)
"""
# It sends a number, awaits the echo, and pauses for 10 ms. For each line of input, it prints how
# many have come back and the longest wait since the line before. It ends with its input.
CALL = """
import itertools, select, socket, sys, time
with socket.create_connection(("sydney", 7000), timeout=60) as connection:
    echoes, longest = connection.makefile("rb"), 0
    for number in itertools.count(1):
        is_asked = select.select([sys.stdin], [], [], 0.01)[0]
        if is_asked and not sys.stdin.readline():
            break
        message, sent = b"%d\\n" % number, time.monotonic()
        connection.sendall(message)
        assert echoes.readline() == message
        longest = max(longest, time.monotonic() - sent)
        if is_asked:
            print(number, longest, flush=True)
            longest = 0
"""


def place(orbit: int, slot: int, seconds: float) -> tuple[float, float, float]:
    """Returns a satellite's coordinates in km, from the centre of the Earth, which turns."""
    along = radians(360 * ((slot + orbit % 2 / 2) / IN_AN_ORBIT + seconds / PERIOD_S))
    x, y = RADIUS_KM * cos(along), RADIUS_KM * sin(along) * cos(INCLINATION)
    turn = orbit * BETWEEN_ORBITS - radians(360 * seconds / DAY_S)
    z = RADIUS_KM * sin(along) * sin(INCLINATION)
    return x * cos(turn) - y * sin(turn), x * sin(turn) + y * cos(turn), z


def on_the_ground(station: Host) -> tuple[float, float, float]:
    """Returns a station's coordinates in the same way."""
    north, east = radians(station.latitude), radians(station.longitude)
    from_axis = EARTH_KM * cos(north)
    return from_axis * cos(east), from_axis * sin(east), EARTH_KM * sin(north)


def constellation(seconds: float) -> Topology:
    slots = [(orbit, slot) for orbit in range(ORBITS) for slot in range(IN_AN_ORBIT)]
    places = {each: place(*each, seconds) for each in slots}
    nodes = {
        (orbit, slot): Node(
            f"sat{orbit}-{slot}",
            latitude=degrees(asin(z / RADIUS_KM)),
            longitude=degrees(atan2(y, x)),
        )
        for (orbit, slot), (x, y, z) in places.items()
    }
    pairs = [((orbit, slot), (orbit, (slot + 1) % IN_AN_ORBIT)) for orbit, slot in slots]
    # The first orbit and the last run in opposite directions, so they have no links.
    across = (((orbit - 1, slot), (orbit, slot)) for orbit, slot in slots if orbit)
    pairs += (x for x in across if all(abs(nodes[end].latitude) < HIGHEST_LATITUDE for end in x))
    links = [
        Link(nodes[a].name, nodes[b].name, Decimal(round(dist(places[a], places[b]))))
        for a, b in pairs
    ]
    for station in STATIONS:
        km, nearest = min((dist(on_the_ground(station), places[each]), each) for each in slots)
        links.append(Link(station.name, nodes[nearest].name, Decimal(round(km))))
    return Topology("constellation", tuple(nodes.values()), tuple(links), hosts=STATIONS)


def overhead(topology: Topology) -> set[tuple[str, str]]:
    """Returns each station with its satellite."""
    return {(link.source, link.target) for link in topology.links[-len(STATIONS) :]}


def main(steps: int) -> None:
    pipes = {"stdin": PIPE, "stdout": PIPE, "text": True}
    handovers, echoes, longest = 0, 0, 0.0
    with Lab.up(constellation(0), name="constellation") as lab:
        sydney = lab.popen("sydney", [sys.executable, "-c", ECHO], **pipes)
        sydney.stdout.readline()
        london = lab.popen("london", [sys.executable, "-c", CALL], **pipes)

        def listen() -> tuple[int, float]:
            """Waits for one more echo, and returns their number and the longest recent wait."""
            print(file=london.stdin, flush=True)
            if not (report := london.stdout.readline().split()):
                sys.exit("the stations have lost their connection")
            return int(report[0]), float(report[1])

        listen()
        for seconds in range(STEP_S, (steps + 1) * STEP_S, STEP_S):
            before = overhead(lab.topology)
            result = lab.apply(constellation(seconds))
            echoes, wait = listen()
            moves = sorted(overhead(result.topology) - before)
            handovers, longest = handovers + len(moves), max(longest, wait)
            print(
                f"{seconds:5} s: {len(result.topology.links)} links, routed in "
                f"{result.seconds['converge']:.2f} s; london to sydney is "
                f"{result.paths('london', 'sydney').distance} km, and waited up to {wait:.2f} s",
                *(f"{station} moved to {satellite}" for station, satellite in moves),
                sep="; ",
            )
        for station in london, sydney:
            station.communicate()
    print(
        f"handovers: {handovers}; on one TCP connection, all {echoes} messages came back, "
        f"the slowest after {longest:.2f} s"
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10)
