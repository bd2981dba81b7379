"""Passes the requests of an `exec` on to the machine that has its node."""

import select
import threading
from contextlib import suppress
from typing import Any

from roundtable.common.errors import LabError
from roundtable.messages.commands import AbandonCommand, CommandRequest, StartCommand
from roundtable.messages.envelope import Request
from roundtable.plan.model import Plan
from roundtable.supervisor.workers import Workers
from router_agent.system import linux


def pass_on(request: CommandRequest, plan: Plan, workers: Workers) -> Any:
    machine = plan.nodes[plan.topology.id_of(request.node)].machine
    asking: Request[Any] = request
    answer = workers.ask(machine, asking)

    def end_with(caller: int) -> None:
        with suppress(OSError), open(linux.pidfd_open(caller), "rb", buffering=0) as process:
            has_ended = select.poll()
            has_ended.register(process, select.POLLIN)
            has_ended.poll()
        with suppress(LabError):
            workers.ask(machine, AbandonCommand(request.node, answer))

    if isinstance(request, StartCommand):
        threading.Thread(target=end_with, args=(request.caller,), daemon=True).start()
    return answer
