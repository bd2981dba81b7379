"""A lab's supervisor, which `launching/launcher.py` starts.

    python -m roundtable.supervisor LISTENER_FD OWNER_FD [FOLDER]

With a folder, it is the first process of new namespaces, and builds the lab there. Without one, the
lab is on other machines, and the supervisor stays on the user's own network to reach them.
The lab ends when the pipe from its owner closes, unless it has been detached.
"""

import os
import socket
import sys
import threading
from pathlib import Path
from typing import NoReturn

from roundtable.machine.processes import settle_in
from roundtable.messages.large_requests import LargeRequest
from roundtable.messages.server import serve
from roundtable.messages.small_requests import SmallRequest
from roundtable.supervisor.service import Supervisor
from router_agent.system import linux, logs


def main(listener: int, owner: int, folder: Path | None) -> NoReturn:
    if folder:
        settle_in(folder)
    linux.name_process("supervisor")
    logs.start_logging("supervisor", logs.level_from_environment())
    for descriptor in listener, owner:
        os.set_inheritable(descriptor, False)
    supervisor = Supervisor(folder)

    def end_with_owner() -> None:
        os.read(owner, 1)
        if not supervisor.is_detached:
            supervisor.stop()

    threading.Thread(target=end_with_owner, daemon=True).start()
    serve(socket.socket(fileno=listener), LargeRequest | SmallRequest, supervisor)


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3]) if sys.argv[3:] else None)
