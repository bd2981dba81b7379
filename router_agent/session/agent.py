"""What an agent does about each event: a frame, a packet, a change to its host or a timeout."""

import logging
import math
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress

from router_agent.protocol.routing import Parameters
from router_agent.session import states, timing
from router_agent.session.environment import (
    Clock,
    ControllerChannel,
    Host,
    NeighbourChannel,
    OpenChannel,
)
from router_agent.session.epoch import Epoch
from router_agent.session.links import Links
from router_agent.session.lockstep import LockStep
from router_agent.session.neighbour import SendFailures
from router_agent.session.rib import Rib
from router_agent.session.states import BEGINNING, CONVERGING, HELD_UP, NEW, OUTDATED, READY, State
from router_agent.wire import frames
from router_agent.wire.config import AgentConfig, ConfigError
from router_agent.wire.frames import Busy, Changed, Chunk, Fetch, Frame, Tick, Working
from router_agent.wire.packets import Malformed
from router_agent.wire.snapshot import Snapshot

logger = logging.getLogger(__name__)


class Agent:
    """One router's program. It plays the controller's ticks, watches its links and keeps routes.

    Its driver sleeps until something happens or until `deadline`. It then calls `on_frame`,
    `on_packet`, `on_stray_packet`, `on_hello_answers` or `refresh` for each thing that happened,
    and last `advance`.

    The host must have the interface of each link in `config`.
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
        self._id, self._parameters = config.id, parameters
        self._host, self._controller, self._clock = host, controller, clock
        self._counters: Counter[str] = Counter()
        self._failures = SendFailures(host)
        self._lockstep = LockStep(config, clock, self._counters)
        self._links = Links(config, host, open_channel, self._lockstep, self._failures, clock)
        self._rib = Rib(self._links, self._lockstep, host, clock, self._counters)

        self._state = NEW
        self._ask_at = 0.0
        """When to ask again for what the state awaits: an epoch or a packet. It may be infinite."""
        self._epoch = Epoch(0, self._links, self._lockstep, self._rib, parameters, is_afresh=True)
        """The epoch that was begun last. A new agent has epoch 0, which is never played."""
        self._next_refresh: float | None = None
        """When to watch the host again after a pause. None while it is being watched."""
        self._config_error = ""
        self._snapshot_request: int | None = None
        self._snapshot = b""

    @property
    def deadline(self) -> float | None:
        """When `advance` must be called, even if nothing has happened. None if it need not be."""
        deadline = self._ask_at
        for other in self._next_refresh, self._links.hellos.deadline, self._rib.deadline:
            if other is not None and other < deadline:
                deadline = other
        return None if deadline == math.inf else deadline

    def advance(self) -> None:
        """Acts on the timers that have run out, and on the packets that have been read."""
        now, links = self._clock(), self._links
        if self._next_refresh is not None and now >= self._next_refresh:
            self.refresh()
        if self._state is HELD_UP:
            if now >= self._ask_at:
                self._lockstep.ask_again(now)
            self._after_playing(self._epoch.resume())
        elif now >= self._ask_at:
            self._request_epoch()
        if is_hello_due := now >= links.hellos.deadline:
            links.hellos.advance(now)
        if is_hello_due or links.has_lans or links.unheard:
            self._follow_presence()

        # A neighbour's news may be of a change to our links that we have yet to see.
        if (news := self._lockstep.mend_packets) and (
            self._next_refresh is not None or any(not links.live >> x.port & 1 for x, _ in news)
        ):
            self.refresh()
        now = self._clock()
        if self._rib.advance(now) and links.has_lans:
            self._follow_presence()
        self._rib.flush()
        if self._state is CONVERGING and not self._rib.is_converging:
            self._report()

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
        for neighbour in self._links.neighbours:
            if neighbour.channel is channel:
                self._lockstep.read(neighbour)

    def on_hello_answers(self, peers: Iterable[tuple[str, str]]) -> None:
        """Handles answers to hellos. Each is the name of an interface, and an IPv4 address."""
        self._links.hellos.take_answers(peers, self._clock())

    def on_stray_packet(self, address: str, data: bytes) -> None:
        """Handles a packet that came to the agent's UDP port, but on no neighbour's channel.

        A new neighbour may send before this agent has connected to it, or has even read of it.
        """
        with suppress(ConfigError):
            if self._host.read_config() != self._links.config:
                self.refresh()
        for neighbour in self._links.newcomers:
            if str(neighbour.link.ipv4) == address:
                neighbour.connect()
                self._lockstep.accept(neighbour, data)
                return
        self._counters["wrong_sender"] += 1

    def report_busy(self) -> None:
        """Tells the controller that the agent is computing. A signal handler may call this."""
        # Logging is not safe in a signal handler. The report that follows will log the failure.
        with suppress(OSError):
            self._controller.send(frames.encode(self._id, Busy(self._epoch.number)))

    def refresh(self) -> None:
        """Reads the configuration and the interfaces again, and acts on any change."""
        self._host.watch()
        self._reload_config()
        self._next_refresh = None
        links, epoch = self._links, self._epoch
        before, was_live = links.interfaces, links.live
        changed = links.read()
        is_as_before = (links.interfaces, links.view) == (before, epoch.view)
        # The epoch that is yet to begin will include whatever has been found.
        if not is_as_before and self._state not in (NEW, BEGINNING):
            self._request_epoch()
        self._rib.follow_links(was_live, changed)

    def _enter(self, state: State, ask_at: float = math.inf) -> None:
        last = self._state
        assert state is last or state in states.TRANSITIONS[last], (last, state)
        self._state, self._ask_at = state, ask_at

    def _follow_presence(self) -> None:
        """Acts on peers that have fallen silent, or have come back."""
        if self._links.hellos.unheard != self._links.unheard:
            self.refresh()

    def _send(self, frame: Frame) -> None:
        try:
            self._controller.send(frames.encode(self._id, frame))
        except OSError as error:
            self._failures.to_controller(self._links.config.control, error)

    def _request_epoch(self) -> None:
        """Asks for a new epoch. Until one begins, the agent plays no round and keeps asking."""
        self._send(Changed(self._epoch.number))
        now, n = self._clock(), self._links.config.n
        if self._state is NEW:
            self._enter(NEW, ask_at=now + timing.new_agent_repeat(n))
        else:
            self._enter(OUTDATED, ask_at=now + timing.first_repeat(n))

    def _on_tick(self, tick: Tick) -> None:
        epoch, state = self._epoch, self._state
        if tick.epoch > epoch.number and tick.serial == 0:
            self._begin_epoch(tick.epoch, is_afresh=tick.votes == frames.AFRESH)
        elif tick.epoch > epoch.number or state in (NEW, OUTDATED):
            self._request_epoch()
        elif epoch.has_lost_place(tick, has_reported=state is READY):
            logger.info("lost its place in epoch %d, and asks for a new one", epoch.number)
            self._request_epoch()
        elif state is READY:
            if (tick.epoch, tick.serial) == (epoch.number, epoch.serial + 1):
                self._after_playing(epoch.play(tick))
            else:  # Our report was lost, or the controller is new and must learn how far we are.
                self._send(epoch.ready())
        elif state is HELD_UP:
            if tick.serial >= epoch.serial:
                mute = self._lockstep.mute_neighbour(self._clock())
                self._send(Working(epoch.number, frames.NOBODY if mute is None else mute))
            else:  # `Working` has no serial, so it could not show a new controller how far we are.
                self._send(epoch.last_report)
        elif state is CONVERGING:
            self._send(Working(epoch.number))

    def _begin_epoch(self, number: int, is_afresh: bool) -> None:
        links, rib = self._links, self._rib
        if self._state is NEW and number > 1:
            logger.info("starting over in epoch %d, with nothing from earlier epochs", number)
        logger.debug("epoch %d begins", number)
        self._enter(BEGINNING)
        if is_afresh:
            rib.freeze_labels()
        self._failures.begin_epoch()
        self.refresh()
        links.pin_neighbours((1 << len(links.neighbours)) - 1)
        self._epoch = Epoch(number, links, self._lockstep, rib, self._parameters, is_afresh)
        rib.begin_epoch()
        if rib.is_converging:
            self._enter(CONVERGING)
        else:
            self._report()

    def _after_playing(self, is_tick_played: bool) -> None:
        if is_tick_played:
            self._report()
        else:
            self._enter(HELD_UP, ask_at=self._lockstep.deadline)

    def _report(self) -> None:
        """Installs the routes if the computation has ended, and reports on the last tick."""
        epoch, solution = self._epoch, self._epoch.runner.result
        if solution is not None and solution is not self._rib.solution:
            if solution.is_superseded:
                self._request_epoch()
                return
            self._links.newcomers = []
            self._pause_listening()
            self._rib.install(solution, epoch.view)
            logger.debug("installed the routes of epoch %d", epoch.number)
        elif epoch.is_checking:
            self._pause_listening()  # Other agents will begin to install before this one does.
        # The controller may have repeated the tick meanwhile. If every agent answered every repeat,
        # the switch's queue would overflow and drop other agents' first reports.
        self._controller.discard_repeats()
        self._send(epoch.ready())
        self._enter(READY)

    def _pause_listening(self) -> None:
        if pause := timing.listening_pause(self._links.config.n):
            self._host.stop_watching()
            self._next_refresh = self._clock() + pause

    def _reload_config(self) -> None:
        old, was_live = self._links.config, self._links.live
        try:
            config = self._host.read_config()
            rewiring = None if config is old else self._links.reconfigure(config)
        except ConfigError as error:
            if str(error) != self._config_error:  # Every refresh reads the same file again.
                logger.warning("keeping the old configuration: %s", error)
            self._config_error = str(error)
            return
        self._config_error = ""
        if config.n != old.n:
            self._rib.freeze_labels()  # They have no room for the new ids.
        if rewiring:
            self._rib.rewire(rewiring, config.next_hops_from(old), was_live)

    def _on_fetch(self, fetch: Fetch) -> None:
        is_new = fetch.request != self._snapshot_request
        if is_new:
            self.refresh()  # The verdict must be about the links as they are now.
        if self._state in (NEW, OUTDATED):
            self._request_epoch()
            return
        if fetch.epoch != self._epoch.number:
            return
        if is_new:
            self._snapshot_request, self._snapshot = fetch.request, self._take_snapshot(fetch.form)
        size, most = frames.CHUNK_BYTES, frames.CHUNKS_PER_FETCH if fetch.first else 1
        starts = range(0, len(self._snapshot), size)
        for start in starts[fetch.first : fetch.first + most]:
            part = self._snapshot[start : start + size]
            self._send(Chunk(fetch.epoch, fetch.request, start // size, len(starts), part))

    def _take_snapshot(self, form: int) -> bytes:
        runner = self._epoch.runner
        snapshot = Snapshot.of(runner, self._epoch.draft, self._lockstep.largest_packet)
        snapshot.unheard, snapshot.counters = sorted(self._links.unheard), self._counters
        snapshot.mend = self._rib.mend_total
        if runner.result:
            self._rib.read_back(runner.result.routes)
        return (snapshot if form == frames.WHOLE else snapshot.summary()).encode()
