checks:
  - {verify: 20s, family: 4}
  - {link_down: [b, c]}
  # While the two count, a keeps its route to c for seconds.
  - {node: a, run: sh -c 'sleep 3; ! ip route get 10.0.0.3'}
  - {link_up: [b, c]}
  - {verify: 20s, family: 4}
