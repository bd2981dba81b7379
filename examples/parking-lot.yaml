# The parking lot of transport research: one long TCP flow crosses two bottlenecks, and meets a
# short flow on each. After four seconds the second bottleneck fails, and a slower detour takes over.
#
#   roundtable up examples/parking-lot.yaml
#   roundtable play --series lot.csv --report lot.html
name: parking-lot
hosts: [long-from, long-to, first-from, first-to, second-from, second-to]
links:
  - {from: r1, to: r2, bandwidth: 10Mbit, queue: 50ms}
  - {from: r2, to: r3, bandwidth: 10Mbit, queue: 50ms}
  - {from: r2, to: detour, bandwidth: 4Mbit, queue: 50ms}
  - [detour, r3]
  - [long-from, r1]
  - [first-from, r1]
  - [first-to, r2]
  - [second-from, r2]
  - [second-to, r3]
  - [long-to, r3]
events:
  - {at: 0s, flow: [long-from, long-to], for: 10s, congestion: reno}
  - {at: 1s, flow: [first-from, first-to], for: 8s, congestion: reno}
  - {at: 1s, flow: [second-from, second-to], for: 8s, rate: 2Mbit}
  - {at: 4s, link_down: [r2, r3]}
  - {at: 5s, node: r2, run: ip route get fibmatch 10.0.0.3}
  - {at: 7s, link_up: [r2, r3]}
