"""An os-ken app that does what hop_by_hop does for hosts on one switch.

It is kinder to os-ken than the usual one: it slices the frame, where that one parses it.
"""

from typing import Any

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import handler, ofp_event
from os_ken.ofproto import ofproto_v1_3 as ofp, ofproto_v1_3_parser as parser

IDLE_SECONDS = 60


def add_flow(switch: Any, actions: list[Any], **flow: Any) -> None:
    instructions = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
    switch.send_msg(parser.OFPFlowMod(switch, flags=ofp.OFPFF_SEND_FLOW_REM,
                                      instructions=instructions, **flow))


class Learning(OSKenApp):
    OFP_VERSIONS = [ofp.OFP_VERSION]

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.ports: dict[bytes, int] = {}

    @handler.set_ev_cls(ofp_event.EventOFPStateChange, handler.MAIN_DISPATCHER)  # type: ignore
    def on_switch(self, event: Any) -> None:
        ask = parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)
        add_flow(event.datapath, [ask], priority=0)

    @handler.set_ev_cls(ofp_event.EventOFPPacketIn, handler.MAIN_DISPATCHER)  # type: ignore
    def on_packet(self, event: Any) -> None:
        switch, frame, in_port = event.msg.datapath, event.msg.data, event.msg.match["in_port"]
        destination, source = bytes(frame[:6]), bytes(frame[6:12])
        self.ports[source] = in_port
        out_port = self.ports.get(destination, ofp.OFPP_ALL)
        actions = [parser.OFPActionOutput(out_port)]
        if out_port != ofp.OFPP_ALL:
            match = parser.OFPMatch(in_port=in_port, eth_dst=destination.hex(":"),
                                    eth_src=source.hex(":"),
                                    eth_type=int.from_bytes(frame[12:14], "big"))
            add_flow(switch, actions, priority=1, match=match, idle_timeout=IDLE_SECONDS)
        switch.send_msg(parser.OFPPacketOut(switch, ofp.OFP_NO_BUFFER, in_port, actions, frame))
