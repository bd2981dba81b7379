"""An agent's decisions, with no I/O and no clock of their own.

`Agent` answers the controller and watches the host's `Links`. `states.py` names what it can be
waiting for. For each computation it makes an `Epoch`, which plays the protocol's program in the
rounds that the controller grants. `LockStep` exchanges each round's packets with every `Neighbour`.
The result goes to the `Rib`, in which a `Diffusion` mends the labels after a change, over a
`Stream` on each link, and `Forwarding` keeps the kernel's routes in line with them.

They reach the outside only through the interfaces in `environment.py`. `router_agent.system`
implements those on Linux, and the tests implement them in memory.
"""
