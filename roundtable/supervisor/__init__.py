"""The process that runs a lab: it makes changes, watches cables and asks for verdicts.

`service.py` answers the user's commands. `reconciler.py` owns the lab's state and decides what is
to be done, in the terms of `events.py`, and `driver.py` has it done. `network.py`, `judge.py` and
`prober.py` are the jobs, and `queries.py` reads the kernels.
"""
