"""Real agents and the real conductor, joined in memory and run on a simulated clock.

`MemoryLab` stands in for all of `router_agent.system` and for the controller's threads. Whatever
is left to chance comes from one seed, so a run can be repeated exactly.
"""

import errno
import heapq
import os
from collections import deque
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from ipaddress import IPv4Address
from itertools import count
from math import ceil
from random import Random

from graphs import floyd_warshall

from controller.collector import Collector
from controller.conductor import Conductor
from router_agent.session.agent import Agent
from router_agent.session.environment import InterfaceState
from router_agent.wire import frames
from router_agent.wire.config import AgentConfig, LinkConfig
from router_agent.wire.routes import ROUTE_PROTOCOL, KernelRoute, digest, pack
from router_agent.wire.settings import Settings
from router_agent.wire.snapshot import ReadBack, Snapshot

FIRST_ADDRESS = IPv4Address("10.0.0.0")
FIRST_LINK_ADDRESS = IPv4Address("172.16.0.0")
HELLO = b"ARP\0"
"""What `intercept` sees of a hello, and of its answer."""
LATENCY = 0.0001
"""The seconds that a packet or a frame takes when nothing delays it."""


@dataclass(frozen=True)
class Faults:
    """The chance that each packet or frame is lost, duplicated or delayed past later ones."""

    loss: float = 0
    duplication: float = 0
    reordering: float = 0
    longest_delay: float = 0.2


class Channel:
    """An agent's end of a link, or of its connection to the controller."""

    def __init__(self, transmit):
        self.transmit = transmit
        self.queue = deque()
        self.error = None
        """An errno with which every send fails."""
        self._last = None

    def connect(self):
        pass

    def close(self):
        self.queue.clear()

    def send(self, data):
        if self.error:
            raise OSError(self.error, os.strerror(self.error))
        self.transmit(data)

    def receive(self):
        if not self.queue:
            return None
        self._last = self.queue.popleft()
        return self._last

    wait = receive  # Nothing else runs while an agent does, so sleeping could bring nothing.

    def discard_repeats(self):
        while self.queue and self.queue[0] == self._last:
            self.queue.popleft()


class MemoryHost:
    """A host's kernel, configuration and channels, which all outlive a restart of its agent."""

    def __init__(self, config, control, on_write):
        self.config, self.control, self._on_write = config, control, on_write
        self.hello_on, self.answers = {}, []
        """By interface, what sends a hello there; and the answers that have yet to be read."""
        self.channel_on, self.states = {}, {}
        """The `Channel` and the `InterfaceState` of each interface, by its name."""
        self.table = {}
        """The metric and the next hops of the route to each address."""
        self._lengths = {}
        self.is_disturbed = True
        """Whether anything but the agent has changed the table since it last wrote all of it."""
        self.agent = None
        self.is_watched = self.has_events = False
        self.wakes_at = None
        self.is_paused = False
        self.opened = set()
        """The channels that the agent has opened. What arrives on the others is a stray."""

    @property
    def channels(self):
        """The channels by port."""
        return [self.channel_on[link.interface] for link in self.config.links]

    def open_channel(self, link):
        self.opened.add(channel := self.channel_on[link.interface])
        return channel

    def read_config(self):
        return self.config

    def interfaces(self):
        return dict(self.states)

    def watch(self):
        self.is_watched, self.has_events = True, False

    def send_hello(self, interface, address, mac):
        self.hello_on[interface](address)

    def pin_neighbours(self, neighbours):
        pass

    def leave_read_back(self, encoded):
        self.read = ReadBack.decode(encoded)

    def stop_watching(self):
        self.is_watched = False

    def install_routes(self, wanted, sources):
        self._put(list(self.table), wanted)
        self.is_disturbed = False
        return []

    def change_routes(self, old, new, sources):
        if not self.is_disturbed:
            old = {address: (metric, hops) for (address, _, metric), hops in old}
            assert old.items() <= self.table.items()
            self._put(old, new)
        return not self.is_disturbed

    def _put(self, old, new):
        """As in Linux, a route is added before the one that it replaces is deleted."""
        unwanted = set(old)
        for (address, length, metric), hops in new:
            assert address in unwanted or address not in self.table
            self.table[address], self._lengths[address] = (metric, hops), length
            unwanted.discard(address)
            self._on_write()
        for address in unwanted:
            del self.table[address]
            self._on_write()

    def read_back(self, expected):
        found = digest(pack(((*to, metric), hops)) for to, metric, _, hops in self.routes())
        assert self.is_disturbed or found == expected
        return found, []

    def routes(self):
        return [
            KernelRoute((address, self._lengths[address]), metric, ROUTE_PROTOCOL, hops)
            for address, (metric, hops) in self.table.items()
        ]

    def set_interface(self, name, is_up):
        """As in Linux, an interface that goes down takes its routes with it and refuses to send."""
        ifindex, _, flaps = self.states[name]
        self.states[name] = InterfaceState(ifindex, is_up, flaps + 1)
        self.channel_on[name].error = None if is_up else errno.ENETUNREACH
        self.has_events |= self.is_watched
        self.is_disturbed = True
        self.table = {
            address: (metric, hops)
            for address, (metric, hops) in self.table.items()
            if is_up or any(hop != ifindex for hop, _ in hops)
        }


class MemoryLab:
    """A lab for a topology from `graphs.topology`. A link is known by its index in the topology."""

    def __init__(self, topology, seed=0, shared=(), **settings):
        """A link in `shared` is as two routers on a LAN: only its source sees it go down."""
        self._shared = set(shared)
        self.now = 0.0
        self.faults = Faults()
        self.link_delay = 0.0
        """The seconds that every link adds to each packet."""
        self.longest_wake = 0.0003
        """An agent wakes up to this long after an event, so several events can await it at once."""
        self.lateness = 0.0
        """An agent wakes this long after its deadline, as on a busy machine."""
        self.controller_time = 0.0
        """The seconds that the controller takes to read a frame. Others queue meanwhile."""
        self._controller_free_at = 0.0
        self.intercept = lambda sender, receiver, data: False
        """Sees all that is sent, and returns True to drop it. The controller is None to it."""
        self.after_each_route = lambda: None
        """It is called whenever any one route has changed in any kernel."""
        self._topology, self._links, self._down = topology, list(topology.links), set()
        self._n, self._settings = len(topology.names), Settings(**settings)
        self._random, self._events, self._order = Random(seed), [], count()
        self.hosts = [
            MemoryHost(
                AgentConfig(
                    node, self._n, "control", first_ipv4=FIRST_ADDRESS, settings=self._settings
                ),
                Channel(partial(self._send_to_controller, node)),
                lambda: self.after_each_route(),
            )
            for node in range(self._n)
        ]
        self._removed = set()
        for index in range(len(self._links)):
            self._plug(index)
        for node in range(self._n):
            self.restart_agent(node)
        self.restart_controller()

    # What can happen to a lab.

    def restart_agent(self, node):
        host = self.hosts[node]
        for channel in host.control, *host.channels:
            channel.queue.clear()
        host.is_watched = host.has_events = False
        parameters, host.opened = self._settings.parameters(), set()
        host.agent = Agent(
            host.config, parameters, host, host.control, host.open_channel, lambda: self.now
        )
        self._wake_soon(host)

    def restart_controller(self):
        self.conductor = Conductor(self._n, self._settings.words, self._send_to_agents)
        self._collector = None
        self.conductor.begin(self.now)

    def set_link(self, index, is_up):
        if is_up == (index in self._down) and index not in self._removed:
            self._down ^= {index}
            for host in self.hosts_on(index)[: 1 if index in self._shared else 2]:
                host.set_interface(f"eth{index}", is_up)
                self._wake_soon(host)

    def add_link(self, link):
        """Returns its index. It comes first among its routers' links, so all their ports move."""
        self._links.append(link)
        self._plug(len(self._links) - 1, is_first=True)
        for host in self.hosts_on(len(self._links) - 1):
            host.has_events |= host.is_watched
            self._wake_soon(host)
        return len(self._links) - 1

    def remove_link(self, index):
        if index not in self._removed:
            self._removed.add(index)
            self._down.add(index)
            for host in self.hosts_on(index):
                host.set_interface(f"eth{index}", is_up=False)
                links = tuple(x for x in host.config.links if x.interface != f"eth{index}")
                host.config = replace(host.config, links=links)
                del host.states[f"eth{index}"]
                self._wake_soon(host)

    def pause_agent(self, node, is_paused):
        self.hosts[node].is_paused = is_paused
        self._wake_soon(self.hosts[node])

    def plan_change(self, index, drained=False):
        """Tells the agents on a link that its next change is a planned one."""
        for host in self.hosts_on(index):
            links = (
                replace(link, drained=drained) if link.interface == f"eth{index}" else link
                for link in host.config.links
            )
            number = 1 + next(self._order)
            host.config = replace(host.config, links=tuple(links), planned_change=number)
            host.has_events = True
            self._wake_soon(host)

    def flap_link(self, index):
        """Take a link down and up again before either agent can look."""
        self.set_link(index, is_up=False)
        self.set_link(index, is_up=True)

    def set_cost(self, index, cost):
        """Change the cost from the link's source, and tell that agent as SIGHUP would."""
        self._links[index] = replace(self._links[index], cost=Decimal(cost))
        host = self.hosts_on(index)[0]
        links = (
            replace(link, cost=Decimal(cost)) if link.interface == f"eth{index}" else link
            for link in host.config.links
        )
        host.config, host.has_events = replace(host.config, links=tuple(links)), True
        self._wake_soon(host)

    # Running it.

    def run(self, seconds, until=lambda: False):
        """Let this much time pass, or less if `until` comes true. Returns whether it did."""
        end = self.now + seconds
        while not until():
            timed = self._collector if self.conductor.deadline is None else self.conductor
            deadline = timed.deadline if timed and timed.deadline is not None else float("inf")
            next_event = self._events[0][0] if self._events else float("inf")
            if min(deadline, next_event) > end:
                self.now = end
                return False
            self.now = max(self.now, min(deadline, next_event))
            if deadline <= next_event:
                timed.repeat(self.now)
            else:
                heapq.heappop(self._events)[2]()
        return True

    def settle(self, seconds=20):
        """Wait for a finished epoch and fetch its snapshots, as a verification does."""
        self._collector = None
        assert self.run(seconds, self._collect), f"epoch {self.conductor.epoch} does not finish"
        encoded, self._collector = self._collector.snapshots, None
        return [Snapshot.decode(encoded[node]) for node in range(self._n)]

    def _collect(self):
        epoch = self.conductor.epoch
        if self.conductor.finished_at is None:
            self._collector = None
        elif self._collector is None or self._collector.epoch != epoch:
            request = next(self._order)
            send = self._send_to_agents
            self._collector = Collector(
                range(self._n), epoch, request, send, self.now, frames.WHOLE
            )
        return self._collector is not None and len(self._collector.snapshots) == self._n

    # Judging it.

    def next_hops(self, node, target):
        """The neighbours through which the kernel of `node` reaches `target`."""
        host = self.hosts[node]
        _, hops = host.table.get((FIRST_ADDRESS + target).packed, (0, ()))
        used = {f"eth{ifindex - 1}" for ifindex, _ in hops}
        return {link.neighbour for link in host.config.links if link.interface in used}

    def assert_exact(self):
        """Every kernel holds the routes that Floyd and Warshall's algorithm gives, and no other."""
        for node, right in enumerate(self._right_tables()):
            assert self.hosts[node].table == right, f"the routes of node {node} are wrong"

    def assert_next_hops_are_right(self):
        """This is all that a mend promises: it leaves metrics, and routes to what is cut off."""
        for node, right in enumerate(self._right_tables()):
            for address, (_, hops) in right.items():
                assert self.hosts[node].table.get(address, (0, ()))[1] == hops

    def _right_tables(self):
        live = tuple(link for index, link in enumerate(self._links) if index not in self._down)
        network = replace(self._topology, links=live)
        best = {(int(a), int(b)): found for (a, b), found in floyd_warshall(network).items()}
        for node in range(self._n):
            yield {
                (FIRST_ADDRESS + target).packed: (
                    max(1, ceil(best[node, target][0])),
                    tuple(sorted(self._shortest_hops(node, target, best))),
                )
                for target in range(self._n)
                if target != node and (node, target) in best
            }

    def _shortest_hops(self, node, target, best):
        """A next hop starts a shortest path, and is nearer by distance or else by hops."""
        host = self.hosts[node]
        for link in host.config.links:
            onward = best.get((link.neighbour, target))
            is_up = (int(link.ipv4) - int(FIRST_LINK_ADDRESS)) // 2 not in self._down
            if is_up and link.cost is not None and onward is not None:
                distance, hops = best[node, target]
                # Negative costs are shifted by potentials, which decide what counts as a free link.
                slack = link.cost + self._potential(link.neighbour, best)
                is_free = slack == self._potential(node, best)
                if link.cost + onward[0] == distance and (not is_free or onward[1] < hops):
                    yield host.states[link.interface].ifindex, link.ipv4.packed

    @staticmethod
    def _potential(node, best):
        return min(distance for (start, _), (distance, _) in best.items() if start == node)

    # The network between the agents and the controller.

    def hosts_on(self, index):
        link = self._links[index]
        return [self.hosts[int(link.source)], self.hosts[int(link.target)]]

    def _plug(self, index, is_first=False):
        """Both ends of link i are named ethi, and have the index i + 1."""
        link, hosts, name = self._links[index], self.hosts_on(index), f"eth{index}"
        costs = link.cost, None if link.one_way else link.reverse_cost
        for near, far in (0, 1), (1, 0):
            host = hosts[near]
            config = LinkConfig(
                name,
                hosts[far].config.id,
                FIRST_LINK_ADDRESS + 2 * index + far,
                cost=costs[near],
                inbound=costs[far] is not None,
                shared=index in self._shared,
            )
            links = (config, *host.config.links) if is_first else (*host.config.links, config)
            host.config = replace(host.config, links=links)
            host.states[name] = InterfaceState(index + 1, is_up=True, flaps=0)
            send = partial(self._send_to_neighbour, host.config.id, config.neighbour, name)
            host.channel_on[name] = Channel(send)
            host.hello_on[name] = partial(self._send_hello, host.config.id, config.neighbour, name)

    def _at(self, time, action):
        heapq.heappush(self._events, (time, next(self._order), action))

    def _carry(self, sender, receiver, data, deliver):
        chance, faults = self._random.random, self.faults
        if self.intercept(sender, receiver, data):
            return
        for _ in range(2 if chance() < faults.duplication else 1):
            if chance() >= faults.loss:
                delay = chance() * faults.longest_delay if chance() < faults.reordering else 0
                if receiver is None:
                    start = max(self.now, self._controller_free_at)
                    self._controller_free_at = start + self.controller_time
                    delay += self._controller_free_at - self.now
                elif sender is not None:
                    delay += self.link_delay
                self._at(self.now + LATENCY + delay, partial(deliver, data))

    def _send_to_neighbour(self, sender, node, name, data):
        host = self.hosts[node]
        if name in host.states and host.states[name].is_up:
            self._carry(sender, node, data, partial(self._enqueue, host, host.channel_on[name]))

    def _send_hello(self, asker, peer, name, address):
        """The peer's kernel answers, whatever its agent is doing."""

        def cross(sender, receiver, then):
            ends = self.hosts[sender].states.get(name), self.hosts[receiver].states.get(name)
            if all(state and state.is_up for state in ends):
                self._carry(sender, receiver, HELLO, lambda _: then())

        def arrive():
            self.hosts[asker].answers.append((name, str(address)))
            self._wake_soon(self.hosts[asker])

        cross(asker, peer, partial(cross, peer, asker, arrive))

    def _send_to_agents(self, agent, frame):
        data = frames.encode(frames.NOBODY, frame)
        for node in range(self._n) if agent is None else [agent]:
            self._carry(None, node, data, partial(self.deliver_frame, node))

    def _send_to_controller(self, node, data):
        self._carry(node, None, data, self.deliver_to_controller)

    def deliver_frame(self, node, data):
        self._enqueue(self.hosts[node], self.hosts[node].control, data)

    def deliver_to_controller(self, data):
        node, frame = frames.decode(data)
        if not isinstance(frame, frames.Chunk):
            self.conductor.receive(node, frame, self.now)
        elif self._collector:
            self._collector.receive(node, frame, self.now)

    def _enqueue(self, host, channel, data):
        channel.queue.append(data)
        self._wake_soon(host)

    def _wake_soon(self, host):
        self._wake_at(host, self.now + self._random.random() * self.longest_wake)

    def _wake_at(self, host, time):
        if host.wakes_at is None or time < host.wakes_at:
            host.wakes_at = time
            self._at(time, partial(self._wake, host, time))

    def _wake(self, host, time):
        """One pass of the loop in `router_agent.system.loop`."""
        if host.wakes_at != time:
            return
        host.wakes_at, agent = None, host.agent
        if host.is_paused:
            return
        if host.answers:
            agent.on_hello_answers(host.answers)
            host.answers = []
        if host.control.queue:
            agent.on_frame()
        if host.has_events:
            agent.refresh()
        for link, channel in zip(host.config.links, host.channels, strict=True):
            if channel.queue and channel not in host.opened:
                agent.on_stray_packet(str(link.ipv4), channel.receive())
            if channel.queue:
                agent.on_packet(channel)
        agent.advance()
        if any(channel.queue for channel in (host.control, *host.channels)):
            self._wake_soon(host)
        elif agent.deadline is not None:
            self._wake_at(host, max(agent.deadline, self.now) + LATENCY + self.lateness)
