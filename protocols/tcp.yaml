# TCP (RFC 9293), with its options.
headers:
  tcp:
    after: {ip_protocol: 6}
    fields:
      sport: 16
      dport: 16
      sequence: 32
      acknowledgement: 32
      data_offset: 4 = 5
      reserved: 4
      flags: 8 hex
      window: 16
      checksum: 16 hex
      urgent: 16
      options: 40 x 8
    length: data_offset * 4
    checksum: {field: checksum, covers: payload, protocol: 6}

  tcp_option:
    within: tcp
    repeat: 10
    fields: {kind: 8}
    define:
      size: bytes(tcp_option, 1, 1)
      mss: bytes(tcp_option, 2, 2)  # In kind 2.
    length: 1 if kind < 2 else size
