# GRE (RFC 2784 and 2890), also in UDP (RFC 8086). Version 1 is PPTP's.
headers:
  gre:
    after: [{ip_protocol: 47}, {udp.dport: 4754}, {udp.sport: 4754}]
    fields:
      has_checksum: 1
      has_routing: 1
      has_key: 1
      has_sequence: 1
      reserved: 9
      version: 3
      type: 16 hex
    define:
      key_place: 4 + 4 * (has_checksum | has_routing)
      key: bytes(gre, key_place, 4) if has_key else 0
    length: 4 + 4 * ((has_checksum | has_routing) + has_key + has_sequence)
    encloses: true
    next: {ethertype: type}
    next_when: not has_routing
