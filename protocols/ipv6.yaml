# IPv6 and its extension headers, in the order that RFC 8200 recommends: options and routing,
# fragment, authentication, and options for the final destination. To take them in every order
# would need five times as many parser nodes.
headers:
  ipv6:
    after: {ethertype: 0x86dd}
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
    next: {ip_protocol: next_header, ipv6_extension: next_header}

  # Hop-by-hop options, routing and destination options all have this form.
  ipv6_options:
    after: {ipv6_extension: [0, 43, 60]}
    repeat: 4
    fields: {next_header: 8, length: 8}
    length: (length + 1) * 8
    next: {ip_protocol: next_header, ipv6_extension: next_header}

  ipv6_fragment:
    after: {ipv6_extension: 44}
    fields: {next_header: 8, reserved: 8, offset: 13, unused: 2, more: 1, id: 32 hex}
    next: {ip_protocol: next_header}
    next_when: not offset

  ipv6_authentication:
    after: [{ipv6_extension: 51}, {ipv6_fragment.next_header: 51}]
    fields: {next_header: 8, length: 8, reserved: 16, spi: 32 hex, sequence: 32}
    length: (length + 2) * 4
    next: {ip_protocol: next_header}

  ipv6_final_options:
    after: [{ipv6_fragment.next_header: 60}, {ipv6_authentication.next_header: 60}]
    fields: {next_header: 8, length: 8}
    length: (length + 1) * 8
    next: {ip_protocol: next_header}
