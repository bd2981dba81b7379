"""The two ends of a UDP flow, each of which runs on a node. It needs only the standard library.

Each prints an empty line when it is ready, and begins when it has read the target's address.
"""

import socket
import sys
import time


def send(port: int, length: int, count: int, seconds: int) -> None:
    """Prints how many datagrams it offered, whether or not they could leave."""
    print(flush=True)
    address = input()
    sender = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM)
    sender.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 22)
    sender.setblocking(False)
    zero, offered, padding = time.monotonic(), 0, bytes(length - 8)
    while offered < count:
        # A small backlog is still sent after the end, since a mere pause can cause one.
        if (now := time.monotonic() - zero) > seconds and count - offered > 1000:
            break
        if (wait := offered * seconds / count - now) > 0:
            time.sleep(wait)
        try:
            if address:  # Without one, the datagram would go to this node itself.
                sender.sendto(offered.to_bytes(8, "big") + padding, (address, port))
        except OSError:  # There is no route or no room just now, so this datagram is lost.
            pass
        offered += 1
    print(offered, file=sys.stderr)


def receive(
    port: int, length: int, count: int, seconds: int, interval: float, patience: float
) -> None:
    """After each interval, prints how many came, and how many were skipped."""
    receiver = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    receiver.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
    receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    receiver.bind(("::", port))
    receiver.settimeout(interval / 20)
    print(flush=True)
    input()
    zero, expected = time.monotonic(), 0
    for step in range(1, round((seconds + patience) / interval) + 1):
        arrived, expected_before = 0, expected
        while time.monotonic() < zero + step * interval:
            try:
                datagram = receiver.recv(length + 1)
            except OSError:  # The wait has timed out.
                continue
            if len(datagram) == length and (number := int.from_bytes(datagram[:8], "big")) < count:
                arrived, expected = arrived + 1, max(expected, number + 1)
        print(arrived, max(0, expected - expected_before - arrived), file=sys.stderr, flush=True)
        if expected == count and not arrived and step * interval > seconds:
            return
