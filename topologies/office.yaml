# An office LAN with two gateways, a web server behind them, and a laptop with a second way out.
#
# Starting this lab runs a web server on `web`. It serves one line of text and no file, and only the
# lab's own nodes can reach it.
name: office
nodes:
  gw1: {position: [1, 2]}
  gw2: {position: [1, 1]}
  core: {position: [2, 1.5]}
  wifi: {position: [1, 0]}
hosts:
  pc: {position: [-1, 2]}
  laptop: {position: [-1, 0]}
  web:
    position: [4, 1.5]
    wait_for_port: 8080
    start:
      - - python3
        - -c
        - |
          import socket
          from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

          class Page(BaseHTTPRequestHandler):
              def do_HEAD(self):
                  self.send_response(200)
                  self.end_headers()

              def do_GET(self):
                  self.do_HEAD()
                  self.wfile.write(b"Welcome to the office.\n")

          ThreadingHTTPServer.address_family = socket.AF_INET6
          ThreadingHTTPServer(("::", 8080), Page).serve_forever()
lans:
  staff:
    subnet: 192.168.1.0/24
    members:
      gw1: {address: 192.168.1.1}
      gw2: {address: 192.168.1.2, cost: 5}  # The higher cost makes it the spare gateway.
      pc: {address: 192.168.1.10}
      laptop:
  dmz:
    subnet: [192.168.2.0/24, "2001:db8:2::/64"]
    members:
      core: {address: 192.168.2.1}
      web: {address: [192.168.2.10, "2001:db8:2::10"]}
links:
  - [gw1, core, 1]
  - [gw2, core, 2]
  - [wifi, core, 5]
  - [laptop, wifi, 10]
checks:
  - {path: [pc, gw1, core, web]}
  - {from: pc, to: web, distance: 3}
  - &fetch
    node: pc
    run:
      - python3
      - -c
      - >-
        import http.client as h; c = h.HTTPConnection("web", 8080, timeout=10);
        c.request("GET", "/"); print(c.getresponse().status)
    output: "200"
  # The first gateway fails, and the hosts' default routes move to the spare.
  - {node_down: gw1}
  - {path: [pc, gw2, core, web]}
  - *fetch
  - {node_up: gw1}
  - {path: [pc, gw1, core, web]}
  # The laptop is unplugged from the LAN, and goes on by its other link.
  - {link_down: [laptop, staff]}
  - {path: [laptop, wifi, core, web]}
  - {<<: *fetch, node: laptop}
  - {link_up: [laptop, staff]}
  - {ping: [laptop, pc]}
