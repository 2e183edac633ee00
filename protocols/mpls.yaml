# MPLS (RFC 3032). No field says what follows the last label, so its first four bits decide.
headers:
  mpls:
    after: [{ethertype: [0x8847, 0x8848]}, {mpls.bottom: 0}]
    inside: [{ip_protocol: 137}, {udp.dport: 6635}, {udp.sport: 6635}]
    repeat: 8
    fields: {label: 20, traffic_class: 3, bottom: 1, ttl: 8 = 64}
    last: bottom
    payload_type: 0x8847 if not bottom else 0x86dd if payload == 6 else 0x0800
    define:
      payload: peek(4)
      type: bytes(mpls, 16, 2)  # If Ethernet follows with no control word.
      is_bare: type == 0x0800 or type == 0x0806 or type == 0x8100 or type == 0x86dd

  # The control word of an Ethernet pseudowire (RFC 4448).
  mpls_control:
    after: {mpls.bottom: 1, mpls.payload: 0}
    fields: {zero: 4, reserved: 12, sequence: 16}

  ipv4:
    after: {mpls.bottom: 1, mpls.payload: 4}
  ipv6:
    after: {mpls.bottom: 1, mpls.payload: 6}
  ethernet:
    inside: [mpls_control, {mpls.bottom: 1, mpls.payload: 0, mpls.is_bare: true}]
