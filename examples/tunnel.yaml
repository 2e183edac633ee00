# A tunnel with a header of its own: the first switch wraps IPv4 in it, and the last unwraps it.
# Try it: epc-controller --topo fattree --pipeline examples/tunnel.yaml
#         epcctl trace h1 h16
headers:
  tunnel:
    after: {ethertype: 0x1212}
    fields: {type: 16 hex, tenant: 16}
    next: {ethertype: type}

tables:
  enter_tunnel:
    when: first_hop and ipv4 and pofsr.flag == pofsr_path
    keys: [ipv4.dst]
    lookup: prefix
    actions:
      enter:
        parameters: {tenant: 16}
        do: [push tunnel, tunnel.tenant = tenant]
    entries:
      - {ipv4.dst: 10.0.0.0/8, do: {enter: {tenant: 7}}}

  leave_tunnel:
    when: last_hop and tunnel
    do: pop tunnel
