"""An agent's decisions, with no I/O and no clock of their own.

`Agent` answers the controller, watches the host's `Links` and decides which routes the host should
hold. For each computation it makes an `Epoch`, which plays the protocol's program in the rounds
that the controller grants. `LockStep` exchanges each round's packets with the neighbours.
Between epochs, `Diffusion` mends the labels after a change, over a `Stream` on each link.
`Forwarding` keeps the kernel's routes in line with both.

They reach the outside only through the interfaces in `environment.py`. `router_agent.system`
implements those on Linux, and the tests implement them in memory.
"""
