"""What ties an agent to Linux: sockets, netlink, signals, forking and logging.

`live_agent.py` gives an agent the channels of `channels.py` and the host of `host.py`, and
`loop.py` runs it. `forkserver.py` starts a lab's agents, each in a process of its own, or many in
one as `shared.py` does it.
"""
