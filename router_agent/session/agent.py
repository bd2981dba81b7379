"""What an agent does about each event: a frame, a packet, a change to its host or a timeout."""

import logging
from collections import Counter
from contextlib import suppress
from dataclasses import replace

from router_agent.protocol.check import Check
from router_agent.protocol.mend import MendCheck
from router_agent.protocol.next_hops import bits
from router_agent.protocol.node import Rewiring
from router_agent.protocol.prefixes import Prefix
from router_agent.protocol.routing import Parameters, Solution
from router_agent.session import timing
from router_agent.session.diffusion import Diffusion
from router_agent.session.environment import (
    Clock,
    ControllerChannel,
    Host,
    NeighbourChannel,
    OpenChannel,
)
from router_agent.session.epoch import Epoch
from router_agent.session.forwarding import Forwarding
from router_agent.session.links import Links
from router_agent.session.lockstep import LockStep
from router_agent.session.neighbour import Neighbour, SendFailures
from router_agent.wire import frames, packets
from router_agent.wire.config import AgentConfig, ConfigError
from router_agent.wire.frames import Busy, Changed, Chunk, Fetch, Frame, Tick, Working
from router_agent.wire.packets import ABORT, Malformed, Packet
from router_agent.wire.snapshot import MendTotal, Snapshot

logger = logging.getLogger(__name__)


class Agent:
    """One router's program. It plays the controller's ticks, watches its links and keeps routes.

    Its driver sleeps until something happens or until `deadline`. It then calls `on_frame`,
    `on_packet`, `on_stray_packet` or `refresh` for each thing that happened, and last `advance`.

    The host must have each interface that `config` names.
    """

    def __init__(
        self,
        config: AgentConfig,
        parameters: Parameters,
        host: Host,
        controller: ControllerChannel,
        open_channel: OpenChannel,
        clock: Clock,
    ) -> None:
        self._config, self._parameters = config, parameters
        self._host, self._controller, self._clock = host, controller, clock
        self._counters: Counter[str] = Counter()
        self._failures = SendFailures(host)
        self._open_channel = open_channel
        self._neighbours = list(map(self._new_neighbour, range(len(config.links))))
        self._newcomers: list[Neighbour] = []
        """The neighbours on the links that were added since the last epoch ended."""
        self._lockstep = LockStep(
            config, self._neighbours, clock, self._counters, lambda *x: self._mend_packets.append(x)
        )
        self._links = Links(config, host, self._lockstep)
        self._announced: tuple[Prefix, ...] = ()
        """The prefixes that this router could deliver when it last looked at its host."""

        self._config_error = ""
        self._epoch: Epoch | None = None
        self._forwarding: Forwarding | None = None
        """The routes of the latest epoch that this agent finished."""
        self._diffusion: Diffusion | None = None
        self._mend_packets: list[tuple[Neighbour, Packet]] = []
        """The packets of a mend that have been read. All are taken in before anything is sent."""
        self._mend_total = MendTotal()
        self._owes_first_report = False
        """Whether the epoch is waiting for this agent's mend to end."""
        self._refused: list[str] = []
        self._snapshot_request: int | None = None
        self._snapshot = b""
        self._next_refresh: float | None = None
        """When to watch the host again after a pause. None while it is being watched."""
        self._next_epoch_request: float | None = 0.0
        """When to ask the controller again for a new epoch. None if the present one is valid."""

    @property
    def deadline(self) -> float | None:
        """When `advance` must be called, even if nothing has happened. None if it need not be."""
        deadline = self._next_epoch_request
        if deadline is None and self._epoch:
            deadline = self._epoch.deadline
        of_mend = self._diffusion.deadline if self._diffusion else None
        for other in self._next_refresh, self._links.next_hello, of_mend:
            if other is not None and (deadline is None or other < deadline):
                deadline = other
        return deadline

    def advance(self) -> None:
        """Acts on the timers that have run out, and resumes a round whose packets have arrived."""
        now, epoch = self._clock(), self._epoch
        if self._next_refresh is not None and now >= self._next_refresh:
            self.refresh()
        if self._next_epoch_request is not None:
            if now >= self._next_epoch_request:
                self._request_epoch()
        elif epoch and epoch.deadline is not None and epoch.resume(now):
            self._finish_tick(epoch)
        if self._links.has_lans:
            self._look_after_lans(now)
        self._mend()

    def on_frame(self) -> None:
        """Handles the next frame from the controller."""
        if (data := self._controller.receive()) is None:
            return
        try:
            sender, frame = frames.decode(data)
            if sender != frames.NOBODY:
                raise Malformed("wrong_sender")
        except Malformed as reason:
            self._counters[str(reason)] += 1
            return
        if isinstance(frame, Tick):
            self._on_tick(frame)
        elif isinstance(frame, Fetch):
            self._on_fetch(frame)

    def on_packet(self, channel: NeighbourChannel) -> None:
        """Handles the packets that have arrived on a neighbour's channel."""
        for neighbour in self._neighbours:
            if neighbour.channel is channel:
                self._lockstep.read(neighbour.port)

    def on_stray_packet(self, address: str, data: bytes) -> None:
        """Handles a packet that came to the agent's UDP port, but on no neighbour's channel.

        A new neighbour may send before this agent has connected to it, or has even read of it.
        """
        with suppress(ConfigError):
            if self._host.read_config() != self._config:
                self.refresh()
        for neighbour in self._newcomers:
            if str(neighbour.link.ipv4) == address:
                neighbour.connect()
                self._lockstep.accept(neighbour, data)
                return
        self._counters["wrong_sender"] += 1

    def report_busy(self) -> None:
        """Tells the controller that the agent is computing. A signal handler may call this."""
        # Logging is not safe in a signal handler. The report that follows will log the failure.
        with suppress(OSError):
            self._controller.send(frames.encode(self._config.id, Busy(self._epoch_number)))

    def refresh(self) -> None:
        """Reads the configuration and the interfaces again, and acts on any change."""
        self._host.watch()
        self._reload_config()
        self._next_refresh = None
        links, config, epoch = self._links, self._config, self._epoch
        before, was_live = links.interfaces, links.live
        changed = links.read(config.interfaces)
        self._announced = config.announced(links.is_up, links.leads_to)
        found = links.interfaces, config, links.live, self._announced
        if epoch and found != (before, epoch.config, epoch.live, epoch.prefixes):
            self._request_epoch()
        if self._forwarding:
            links.pin_neighbours(links.live & (changed | ~was_live))
            self._forwarding.restore(links.live & changed)
            if was_live & ~links.live:
                self._forwarding.detour(links.live)
        if self._diffusion:
            self._diffusion.set_ports(config.ports(links.live), self._clock())

    def _mend(self) -> None:
        """Plays this agent's part in a mend, and gives the kernel the next hops that result."""
        # A neighbour may have seen a link return before we have.
        is_unaware = any(not self._links.live >> each.port & 1 for each, _ in self._mend_packets)
        if is_unaware or (self._mend_packets and self._next_refresh is not None):
            self.refresh()
        arrived, self._mend_packets = self._mend_packets, []
        now, diffusion = self._clock(), self._diffusion
        for neighbour, packet in arrived:
            kind, _, epoch, _, _ = packet
            if diffusion and epoch == diffusion.epoch and not diffusion.has_aborted:
                diffusion.receive(neighbour.port, packet, now)
            elif kind != ABORT:
                neighbour.send(packets.encode((ABORT, self._config.id, epoch, 0, ()), 0))
        if self._forwarding:
            if diffusion and diffusion.deadline is not None and now >= diffusion.deadline:
                if next_hops := diffusion.advance(now):
                    self._forwarding.follow(next_hops)
                if self._links.has_lans:
                    self._look_after_lans(now)
            self._forwarding.flush()
        if self._owes_first_report and self._epoch and self._next_epoch_request is None:
            self._finish_tick(self._epoch)

    def _look_after_lans(self, now: float) -> None:
        """Acts on neighbours that have left a LAN or returned, and greets those that are away."""
        if self._lockstep.absent != self._links.absent:
            self.refresh()
        self._links.greet_absent(now)

    @property
    def _epoch_number(self) -> int:
        return self._epoch.number if self._epoch else 0

    def _send(self, frame: Frame) -> None:
        try:
            self._controller.send(frames.encode(self._config.id, frame))
        except OSError as error:
            self._failures.to_controller(self._config.control, error)

    def _request_epoch(self) -> None:
        """Asks for a new epoch. Until one begins, the agent plays no round and keeps asking."""
        self._send(Changed(self._epoch_number))
        n = self._config.n
        wait = timing.first_repeat(n) if self._epoch else timing.new_agent_repeat(n)
        self._next_epoch_request = self._clock() + wait

    def _on_tick(self, tick: Tick) -> None:
        epoch = self._epoch
        if tick.serial == 0 and (epoch is None or tick.epoch > epoch.number):
            self._begin_epoch(tick.epoch, is_afresh=tick.votes == frames.AFRESH)
        elif epoch is None or tick.epoch > epoch.number or self._next_epoch_request is not None:
            self._request_epoch()
        elif self._owes_first_report and (tick.serial == 0 or tick.epoch < epoch.number):
            self._send(Working(epoch.number))
        elif self._owes_first_report or epoch.has_lost_place(tick):
            logger.info("lost its place in epoch %d, and asks for a new one", epoch.number)
            self._request_epoch()
        elif epoch.deadline is not None and tick.serial < epoch.serial:
            # `Working` has no serial, so it could not show a new controller that it is behind us.
            self._send(epoch.last_report)
        elif epoch.deadline is not None:
            mute = self._lockstep.mute_neighbour(self._clock())
            self._send(Working(epoch.number, frames.NOBODY if mute is None else mute))
        elif (tick.epoch, tick.serial) != (epoch.number, epoch.serial + 1):
            # Either our report was lost, or the controller is new and must learn how far we are.
            self._send(epoch.ready())
        elif epoch.play(tick):
            self._finish_tick(epoch)

    def _begin_epoch(self, number: int, is_afresh: bool) -> None:
        if self._epoch is None and number > 1:
            logger.info("starting over in epoch %d, with nothing from earlier epochs", number)
        logger.debug("epoch %d begins", number)
        self._epoch = None  # The new epoch includes whatever `refresh` finds, so it must not ask.
        if is_afresh:
            self._diffusion = None
        self._failures.begin_epoch()
        self.refresh()
        self._links.pin_neighbours((1 << len(self._neighbours)) - 1)
        self._epoch = Epoch(
            number,
            self._config,
            self._parameters,
            self._links.live,
            self._announced,
            self._forwarding.solution if self._forwarding and not is_afresh else None,
            self._lockstep,
        )
        self._next_epoch_request = None
        if self._diffusion:
            self._diffusion.begin_epoch(self._clock())
        self._finish_tick(self._epoch)

    def _finish_tick(self, epoch: Epoch) -> None:
        """Installs the routes if the computation has ended, and reports to the controller."""
        self._owes_first_report = not epoch.serial and bool(
            self._diffusion and self._diffusion.is_root
        )
        if self._owes_first_report:
            return
        solution, installed = epoch.runner.result, self._forwarding and self._forwarding.solution
        if solution is not None and solution is not installed:
            if solution.vector and solution.vector.has_moved:
                self._request_epoch()  # Another mend has begun, and its next hops are newer.
                return
            self._install(solution)
            logger.debug("installed the routes of epoch %d", epoch.number)
        elif isinstance(epoch.runner.step, Check | MendCheck):
            self._pause_listening()  # Other agents will begin to install before this one does.
        # The controller may have repeated the tick meanwhile. If every agent answered every repeat,
        # the switch's queue would overflow and drop other agents' first reports.
        self._controller.discard_repeats()
        self._send(epoch.ready())

    def _install(self, solution: Solution) -> None:
        config, vector, diffusion = self._config, solution.vector, self._diffusion
        self._mend_total = diffusion.end_epoch() if diffusion else MendTotal()
        if vector is None:
            self._diffusion = None
        elif diffusion is None or diffusion.vector is not vector:
            self._diffusion = Diffusion(
                vector, solution.epoch, config, self._neighbours, self._counters
            )
        self._forwarding = Forwarding(solution, config, self._host, self._links.ifindexes)
        self._newcomers = []
        self._pause_listening()
        self._refused = self._forwarding.install()

    def _pause_listening(self) -> None:
        if pause := timing.listening_pause(self._config.n):
            self._host.stop_watching()
            self._next_refresh = self._clock() + pause

    def _reload_config(self) -> None:
        try:
            if (config := self._host.read_config()) is not self._config:
                self._take_config(config)
        except ConfigError as error:
            if str(error) != self._config_error:  # Every refresh reads the same file again.
                logger.warning("keeping the old configuration: %s", error)
            self._config_error = str(error)
        else:
            self._config_error = ""

    def _take_config(self, config: AgentConfig) -> None:
        """Raises ConfigError, and changes nothing, if the agent cannot go over to this one."""
        old, was_live = self._config, self._links.live
        if _fixed_part(config) != _fixed_part(old):
            raise ConfigError("only n, links and prefixes can change while the agent runs")
        if rewiring := config.rewiring_from(old):
            self._links.rewire(rewiring, config)
        self._config = config
        if config.n != old.n:
            self._diffusion = None  # Its labels have no room for the new ids.
        if rewiring:
            self._rewire(rewiring, was_live)
        self._lockstep.set_neighbours(self._neighbours, config.n)

    def _rewire(self, rewiring: Rewiring, was_live: int) -> None:
        """Drops the neighbours whose links are gone, adds the new ones, and renumbers the ports."""
        gone = [each for each in self._neighbours if rewiring.port(each.port) is None]
        for neighbour in gone:
            logger.info("the link to agent %d is removed", neighbour.id)
            neighbour.channel.close()
        self._mend_packets = [each for each in self._mend_packets if each[0] not in gone]
        old = self._neighbours
        self._neighbours = rewiring.items(old, self._new_neighbour)
        self._newcomers = [x for x in self._neighbours if x in self._newcomers or x not in old]
        for port, neighbour in enumerate(self._neighbours):
            neighbour.port = port
        if self._forwarding:
            self._forwarding.detour(was_live & rewiring.kept)
            self._forwarding.rewire(rewiring, self._config, self._links.ifindexes)
        if self._diffusion:
            self._diffusion.rewire(rewiring, self._neighbours, self._clock())

    def _new_neighbour(self, port: int) -> Neighbour:
        link = self._config.links[port]
        return Neighbour(port, link, self._open_channel(link), self._config.n, self._failures)

    def _on_fetch(self, fetch: Fetch) -> None:
        is_new = fetch.request != self._snapshot_request
        if is_new:
            self.refresh()  # The verdict must be about the links as they are now.
        if self._epoch is None or self._next_epoch_request is not None:
            self._request_epoch()
            return
        if fetch.epoch != self._epoch.number:
            return
        if is_new:
            self._snapshot_request = fetch.request
            self._snapshot = self._take_snapshot(self._epoch, fetch.form)
        size = frames.CHUNK_BYTES
        starts = range(0, len(self._snapshot), size)
        for start in starts[fetch.first : fetch.first + frames.CHUNKS_PER_FETCH]:
            part = self._snapshot[start : start + size]
            self._send(Chunk(fetch.epoch, fetch.request, start // size, len(starts), part))

    def _take_snapshot(self, epoch: Epoch, form: int) -> bytes:
        runner = epoch.runner
        snapshot = Snapshot.of(runner.account, runner.result, self._lockstep.largest_packet)
        snapshot.kernel, snapshot.ifindexes = self._host.routes(), self._links.ifindexes
        snapshot.absent = list(bits(self._links.absent))
        snapshot.refused, snapshot.counters = self._refused, self._counters
        snapshot.mend = self._mend_total
        self._host.leave_snapshot(snapshot.abridged().encode())
        return (snapshot if form == frames.WHOLE else snapshot.summary()).encode()


def _fixed_part(config: AgentConfig) -> AgentConfig:
    """Returns the configuration without all that may change at any time."""
    return replace(config, n=0, links=(), prefixes=(), networks=(), exits=())
