# Costs: as given
name: sample
nodes:
  a: {prefixes: ["192.0.2.0/24", "2001:db8::/32"]}
  b: {}
  São Paulo: {}
  "7": {}
links:
  - [a, b, 1.5]
  - [a, b, 1.5]
  - {from: b, to: São Paulo, cost: 2, reverse_cost: 4, bandwidth: 10Mbit, delay: 5ms, loss: 0.1%}
  - {from: São Paulo, to: "7", cost: 3, one_way: true}
  - ["7", a, 10]
checks:
  - {path: [a, b, São Paulo]}
  - {link_down: [a, b]}
  - {ping: [a, "7"]}
  - {node: a, run: [ip, route], status: 0}
