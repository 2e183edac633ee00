# VXLAN (RFC 7348), and its generic protocol extension, which has a port of its own.
headers:
  vxlan:
    after: [{udp.dport: [4789, 4790]}, {udp.sport: [4789, 4790]}]
    fields: {flags: 8 hex = 0x08, reserved: 16, next_protocol: 8, vni: 24, unused: 8}
    define:
      is_extended: udp.dport != 4789 and udp.sport != 4789
      payload: next_protocol if is_extended else 3
    encloses: true

  ipv4:
    after: {vxlan.payload: 1}
  ipv6:
    after: {vxlan.payload: 2}
  ethernet:
    after: {vxlan.payload: 3}
  mpls:
    after: {vxlan.payload: 5}
