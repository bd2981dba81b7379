"""What tests do to a real lab."""

import json
import os
import shlex
import signal
import struct
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

from graphs import topology

from roundtable.launching.doctor import environment, unshare
from router_agent.wire.routes import ROUTE_PROTOCOL

ROUNDTABLE = [sys.executable, "-m", "roundtable"]
# Python, its packages and the checkout, which may be in any folder at all.
OUR_FOLDERS = sorted(
    {Path(p).resolve() for p in (sys.base_prefix, sys.prefix, Path(__file__).parents[1])}
)

# 0 reaches 2 by 1, and 2 answers by 3.
LOPSIDED = topology(4, [(0, 1, 1, 9), (1, 2, 1, 9), (2, 3, 1, 9), (3, 0, 1, 9)])
SQUARE = topology(4, [(0, 1, 1), (1, 2, 1), (2, 3, 1), (3, 0, 1)])


def command(*arguments, **options):
    arguments = [*ROUNDTABLE, *map(str, arguments)]
    return subprocess.run(arguments, capture_output=True, text=True, timeout=120, **options)


def on(lab, node, line, **options):
    done = lab.exec(node, line.split(), **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def our_routes(lab, node, family="-4"):
    routes = json.loads(on(lab, node, f"ip -j {family} route show proto {ROUTE_PROTOCOL}"))
    return {route["dst"]: route for route in routes}


def drop(lab, node, *rules):
    """Each rule is (hook, interface, match). `mend` removes them all."""
    chains = "".join(
        f'chain c{i} {{ type filter hook {hook} device "{device}" priority 0; {match} drop; }}\n'
        for i, (hook, device, match) in enumerate(rules)
    )
    on(lab, node, "nft -f -", input=f"table netdev test {{\n{chains}}}\n")


def mend(lab, node):
    on(lab, node, "nft delete table netdev test")


def eventually(condition, seconds=30):
    """For what has no event to wait on. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


def frames_in(path):
    data, offset = Path(path).read_bytes(), 24
    while offset < len(data):
        length = struct.unpack_from("=I", data, offset + 8)[0]
        yield data[offset + 16 : offset + 16 + length]
        offset += 16 + length


def marked_processes(mark):
    """Those whose environment has this text: all that a lab starts inherits it."""
    found = []
    for pid in filter(str.isdigit, os.listdir("/proc")):
        try:
            if mark.encode() in Path(f"/proc/{pid}/environ").read_bytes():
                found.append(int(pid))
        except OSError:
            continue
    return found


def isolated(*program, **options):
    """Run a program as root in namespaces of its own, with no route out."""
    return subprocess.run(
        [*unshare(), *map(str, program)],
        capture_output=True,
        text=True,
        timeout=120,
        env=environment(),
        **options,
    )


def emptying(*folders):
    """Shell commands for a private mount namespace: these folders lose all but `OUR_FOLDERS`.

    Each of those becomes a mount of its own, so `find -xdev` does not look into it.
    """
    hidden = sorted({Path(folder).resolve() for folder in folders})
    kept = [path for path in OUR_FOLDERS if any(map(path.is_relative_to, hidden))]
    # A descriptor still leads to a folder that has been covered.
    held = list(enumerate((shlex.quote(str(path)) for path in kept), start=7))
    lines = [f"exec {descriptor}<{path}" for descriptor, path in held]
    for path in map(shlex.quote, map(str, hidden)):
        lines += [f"mkdir -p {path}", f"mount -t tmpfs none {path}"]
    for descriptor, path in held:
        bind = f"mount --no-canonicalize --rbind /proc/self/fd/{descriptor} {path}"
        lines += [f"mkdir -p {path}", bind, f"exec {descriptor}<&-"]
    return "\n".join(["set -e", "umask 022", *lines, ""])


@contextmanager
def paused(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def flows(address, kind, count):
    """A program that sends the first packet of this many TCP or UDP flows, each from a new port."""
    family = "AF_INET6" if ":" in address else "AF_INET"
    opening = "connect_ex(" if kind == "tcp" else "sendto(b'x', "
    return (
        f"from socket import *\nfor port in range(20000, 20000 + {count}):\n"
        f"    with socket({family}, {'SOCK_STREAM' if kind == 'tcp' else 'SOCK_DGRAM'}) as s:\n"
        f"        s.settimeout(5); s.bind(('', port)); s.{opening}({address!r}, 9))\n"
    )


@cache
def has_netem():
    return isolated("tc", "qdisc", "add", "dev", "lo", "root", "netem").returncode == 0


# It holds the port that it sends to, so that a flood the other way draws no ICMP errors.
FLOOD = """
import contextlib, socket, sys, time
address, per_second = sys.argv[1], float(sys.argv[2]) / 8 / 1442
sender = socket.socket(type=socket.SOCK_DGRAM)
sender.bind(("", 9000))
print(flush=True)
started, sent = time.monotonic(), 0
while (now := time.monotonic() - started) < 120:
    for sent in range(sent + 1, int(now * per_second) + 1):
        with contextlib.suppress(OSError):
            sender.sendto(bytes(1400), (address, 9000))
    time.sleep(0.002)
"""


@contextmanager
def flooding(*flows):
    """Each flow is (a function like Popen on the sending host, address, bits a second)."""
    with ExitStack() as stack:
        for popen, address, rate in flows:
            sender = popen([sys.executable, "-c", FLOOD, address, str(rate)], stdout=-1)
            stack.enter_context(sender)
            stack.callback(sender.terminate)
            sender.stdout.readline()
        yield


def dropped(lab, node, interface):
    """Whether the interface's queue has overflowed."""
    return any(
        q["drops"] for q in json.loads(on(lab, node, f"tc -j -s qdisc show dev {interface}"))
    )
