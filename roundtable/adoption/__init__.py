"""From a Mininet that the user has started to a plan, for `install_routes`.

`proposal.py` runs the stages in order. All of them work on a survey in memory, and any may refuse
the network. Only `node_setup.py` changes a kernel, and it runs last.
"""
