# Give r1, r2 and r3 static IPv4 routes along the cheapest paths, until
# `roundtable verify --family 4` is content. Each needs a route to the other two routers' loopback
# addresses, and to every subnet that it is not on.
name: static
routing: manual
loopbacks: 10.255.0.0/24
hosts: [alice, bob]
lans:
  west: {subnet: 10.0.1.0/24, members: [r1, alice]}
  east: {subnet: 10.0.3.0/24, members: [r3, bob]}
nodes: [r1, r2, r3]
links:
  - {from: r1, to: r2, subnet: 10.0.12.0/30}
  - {from: r2, to: r3, subnet: 10.0.23.0/30}
  - {from: r1, to: r3, subnet: 10.0.13.0/30, cost: 5}
