# IPv6 (RFC 8200) and its extension headers, in any order.
headers:
  ipv6:
    after: {ethertype: 0x86dd}
    inside: {ip_protocol: 41}
    fields:
      version: 4 = 6
      dscp: 6
      ecn: 2
      flow_label: 20 hex
      payload_length: 16
      next_header: 8
      hop_limit: 8 = 64
      src: ipv6
      dst: ipv6
    valid: version == 6
    extent: 40 + payload_length if payload_length else 0  # 0 in a jumbogram.
    pseudo_header: [src, dst]
    next: &payload {ip_protocol: next_header, ipv6_extension: next_header}

  # Hop-by-hop options, routing and destination options all have this form.
  ipv6_options:
    after: {ipv6_extension: [0, 43, 60]}
    repeat: 5
    fields: {next_header: 8, length: 8}
    length: (length + 1) * 8
    next: *payload

  ipv6_fragment:
    after: {ipv6_extension: 44}
    repeat: 1
    fields: {next_header: 8, reserved: 8, offset: 13, unused: 2, more: 1, id: 32 hex}
    next: *payload
    next_when: not offset
