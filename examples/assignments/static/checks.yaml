checks:
  - {ping: [alice, bob], family: 4}
  - {path: [alice, r1, r2, r3, bob]}
  - {path: [bob, r3, r2, r1, alice]}
  - {verify: 0s, family: 4}
