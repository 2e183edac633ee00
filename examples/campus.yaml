# sudo build/bin/epc-controller --topo examples/campus.yaml
switches:
  core1: {dpid: 0x100}
  core2: {dpid: 0x200}
  east:
  west:
hosts:
  server: {ip: 10.0.0.100/8, mac: "02:00:00:00:01:00"}
  h1:
  h2:
links:
  - [core1:9, core2:9]          # Two cables between the cores.
  - [core1:10, core2:300]
  - [east, core1]
  - [east, core2]
  - [west, core1]
  - [west, core2]
  - [server, core1]             # A host may have several ports.
  - [server, core2]
  - [h1, east, {bw: 100}]       # Mbit/s
  - [h2, west, {bw: 100, queue: 200}]
