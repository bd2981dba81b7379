"""A module for each file format, and the parts that they share.

To add a format, write a function that turns a `Source` into a `Draft`, and give it an entry in
`registry.FORMATS`. `assembly` then names the nodes, chooses the costs, and joins opposite edges
into links. The format's name also belongs in the help of `--format` and in docs/topologies.md.
"""
