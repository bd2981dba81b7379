# Start this from its own folder, run `roundtable logs -f`, and then `roundtable link b c down`.
# Watch a and b count to infinity. Then change `advertised` in router.py so that they do not.
name: distance-vector
routing: manual
x-router: &router {start: python3 -u router.py}
nodes: {a: *router, b: *router, c: *router}
links: [[a, b], [b, c]]
