name: second
nodes:
  a: {prefixes: ["192.0.2.0/24"], machine: left}
  b: {position: [0, 1]}
  c: {}
hosts:
  pc: {}
  web: {start: [[mkdir, "-p", www], [python3, "-m", http.server]], wait_for_port: 8000}
lans:
  office:
    subnet: ["192.168.1.0/24", "2001:db8:1::/64"]
    mtu: 9000
    members:
      a: {address: "192.168.1.1"}
      b: {}
      pc: {bandwidth: 10Mbit}
links:
  - [a, b, 2]
  - {from: b, to: c, cost: 3, subnet: "192.168.9.0/30"}
  - [web, c]
checks:
  - {ping: [pc, web]}
  - {link_add: [a, c, 7]}
  - {shape: [a, c], delay: 5ms, loss: none}
  - {node_add: d, host: true}
  - {node_remove: d}
events:
  - {at: 1s, link_down: [pc, office]}
  - {at: 2.5s, cost: [a, b, 4, 5]}
  - {at: 60s, link_remove: [a, b]}
