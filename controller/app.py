"""Carries frames between the agents and the controller, as OpenFlow packet-ins and packet-outs.

Each of a lab's machines has one or more switches, and agent i is on port i + 1 of one of them.
"""

from typing import Any

# os-ken has an import cycle that resolves only if `app_manager` is imported first.
from os_ken.base.app_manager import OSKenApp, lookup_service_brick
from os_ken.controller import ofp_event
from os_ken.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls, set_ev_handler
from os_ken.ofproto import ofproto_v1_3 as openflow
from os_ken.ofproto import ofproto_v1_3_parser as messages

from controller.rounds import Rounds
from router_agent.wire import frames


class Roundtable(OSKenApp):  # type: ignore[misc]
    """The os-ken application that connects `Rounds` to the switches."""

    OFP_VERSIONS = (openflow.OFP_VERSION,)

    def __init__(self, rounds: Rounds) -> None:
        super().__init__()
        self._rounds = rounds
        self._switches: dict[int, Any] = {}
        """By datapath id."""
        self._switch_of: dict[int, int] = {}
        """The datapath id of the switch from which each agent was last heard."""

    def start(self) -> None:
        """Have each frame handled by the thread that reads it.

        os-ken would otherwise queue it for this application's thread, which doubles its cost.
        """
        lookup_service_brick(ofp_event.NAME).register_handler(
            ofp_event.EventOFPPacketIn, self.on_frame
        )
        super().start()

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)  # type: ignore[untyped-decorator]
    def on_switch(self, event: Any) -> None:
        """Adds the only flow, which sends our frames here. Nothing passes from host to host."""
        switch = event.msg.datapath
        to_us = messages.OFPActionOutput(openflow.OFPP_CONTROLLER, openflow.OFPCML_NO_BUFFER)
        switch.send_msg(
            messages.OFPFlowMod(
                switch,
                match=messages.OFPMatch(eth_type=frames.ETHERTYPE),
                instructions=[
                    messages.OFPInstructionActions(openflow.OFPIT_APPLY_ACTIONS, [to_us])
                ],
            )
        )

    @set_ev_cls(ofp_event.EventOFPStateChange, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def on_ready(self, event: Any) -> None:
        """Gives `Rounds` a way to send, now that a switch has finished its handshake."""
        self._switches = {**self._switches, event.datapath.id: event.datapath}
        self._rounds.connect(self._send)

    @set_ev_handler(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def on_frame(self, event: Any) -> None:
        agent = event.msg.match["in_port"] - 1
        self._switch_of[agent] = event.msg.datapath.id
        self._rounds.deliver(agent, event.msg.data)

    def _send(self, agent: int | None, frame: frames.Frame) -> None:
        """A frame for an agent that has yet to be heard goes to that port of every switch."""
        output = messages.OFPActionOutput(openflow.OFPP_ALL if agent is None else agent + 1)
        data = frames.encode(frames.NOBODY, frame)
        known = None if agent is None else self._switch_of.get(agent)
        for id, switch in self._switches.items():
            if known in (None, id):
                switch.send_msg(
                    messages.OFPPacketOut(
                        switch, openflow.OFP_NO_BUFFER, openflow.OFPP_CONTROLLER, [output], data
                    )
                )
