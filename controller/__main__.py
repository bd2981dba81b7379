"""The controller's process: `python -P -m controller --nodes N`.

The -P keeps Python from importing a user's own controller.py in its place.
"""

import argparse
import gc
import logging
import os
import signal
from pathlib import Path
from typing import NoReturn

from controller.rounds import Rounds
from controller.service import ControllerService
from roundtable.messages.controller import ControllerRequest, Resume
from roundtable.messages.envelope import decode
from roundtable.messages.server import listen, serve
from router_agent.system import linux, logs
from router_agent.wire.packets import DEFAULT_WORDS


def start_openflow(rounds: Rounds, address: str, port: int) -> None:
    """Starts our application under os-ken, which since version 5 has no launcher of its own."""
    from controller.app import Roundtable  # isort: skip

    from os_ken import cfg
    from os_ken.base.app_manager import AppManager
    from os_ken.controller.ofp_handler import OFPHandler

    cfg.CONF.set_override("ofp_listen_host", address)
    cfg.CONF.set_override("ofp_tcp_listen_port", port)
    manager = AppManager.get_instance()
    for app in manager.instantiate(Roundtable, rounds), manager.instantiate(OFPHandler):
        app.start()


def main() -> NoReturn:
    parser = argparse.ArgumentParser(
        prog="python -P -m controller", description="Keep Roundtable's agents in step."
    )
    parser.add_argument("--nodes", type=int, required=True, help="how many agents there are")
    parser.add_argument("--words", type=int, default=DEFAULT_WORDS, help="as the agents have it")
    parser.add_argument("--port", type=int, default=6653, help="OpenFlow's, on 127.0.0.1")
    parser.add_argument("-v", "--verbose", action="count", default=0, help="log more; -vv for most")
    parser.add_argument("--address", default="127.0.0.1", help=argparse.SUPPRESS)
    parser.add_argument("--socket", help=argparse.SUPPRESS)
    parser.add_argument("--resume", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.nodes < 1:
        parser.error("--nodes must be at least 1")

    linux.name_process("controller")
    by_hand = max(logging.DEBUG, logging.WARNING - 10 * arguments.verbose)
    logs.start_logging("controller", logs.level_from_environment() if arguments.socket else by_hand)
    for of_os_ken in "os_ken", "OFPHandler", "ofp_event":
        logging.getLogger(of_os_ken).setLevel(logging.WARNING)
    signal.signal(signal.SIGINT, lambda *_: os._exit(130))  # os-ken's threads cannot be stopped.
    gc.set_threshold(100_000)  # Verifying makes millions of objects, and no cycles among them.
    rounds = Rounds(arguments.nodes, arguments.words)
    if arguments.resume:  # The lab may have changed since it began, and some ids may be vacant.
        revision = decode(Path(arguments.resume).read_bytes(), Resume)
        rounds.conductor.set_agents(revision.n, revision.agents)
        rounds.resume(revision)
    start_openflow(rounds, arguments.address, arguments.port)
    if arguments.socket:
        listener = listen(arguments.socket)
        serve(listener, ControllerRequest, ControllerService(rounds))
    epoch = 0
    while True:
        epoch = rounds.await_other_than(epoch)
        print(f"epoch {epoch} finished", flush=True)


if __name__ == "__main__":
    main()
