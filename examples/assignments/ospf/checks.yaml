checks:
  - {verify: 60s, family: 4}
  - {node: r2, run: birdc show ospf neighbors, output: Full}
  - {path: [alice, r1, r2, r3, r4, bob]}
  - {link_down: [r2, r3], flow: [alice, bob], max_outage: 10s, family: 4}
  - {verify: 20s, family: 4}
