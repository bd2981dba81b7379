name: ospf
routing: manual
x-bird: &bird
  start: bird -f
  files:
    /run/bird/:
    /etc/bird/:
    /etc/bird/bird.conf: |
      router id from "lo";
      protocol device {}
      protocol kernel { merge paths on; ipv4 { export all; }; }
      protocol ospf v2 {
        area 0 {
          interface "lo" { stub; };
          interface 192.168.14.0/30 { cost 10; type ptp; hello 1; retransmit 2; };
          interface "eth*" { cost 1; type ptp; hello 1; retransmit 2; };
        };
      }
nodes: {r1: *bird, r2: *bird, r3: *bird, r4: *bird}
hosts: [alice, bob]
lans:
  west: {subnet: 192.168.1.0/24, members: [r1, alice]}
  east: {subnet: 192.168.4.0/24, members: [r4, bob]}
links:
  - {from: r1, to: r2, subnet: 192.168.12.0/30}
  - {from: r2, to: r3, subnet: 192.168.23.0/30}
  - {from: r3, to: r4, subnet: 192.168.34.0/30}
  - {from: r1, to: r4, subnet: 192.168.14.0/30, cost: 10}
