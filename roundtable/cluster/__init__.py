"""A lab or a sweep on several machines, by way of Dask. Nothing else in Roundtable imports Dask.

`ssh.py` starts a scheduler and workers, unless the user has some running. It logs in, and runs
`__main__.py` on each machine. `dask_cluster.py` calls functions on those workers, and `station.py`
has the functions. `remote_workers.py` and `pool.py` are what a lab and a sweep use.
"""
