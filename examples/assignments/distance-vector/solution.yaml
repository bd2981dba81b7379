name: distance-vector
routing: manual
x-router: &router {start: python3 -u solution.py}
nodes: {a: *router, b: *router, c: *router}
links: [[a, b], [b, c]]
