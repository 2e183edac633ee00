# IPv4 (RFC 791), with its options.
headers:
  ipv4:
    after: {ethertype: 0x0800}
    fields:
      version: 4 = 4
      ihl: 4 = 5
      dscp: 6
      ecn: 2
      length: 16
      id: 16 hex
      reserved: 1
      dont_fragment: 1
      more_fragments: 1
      fragment_offset: 13
      ttl: 8 = 64
      protocol: 8
      checksum: 16 hex
      src: ipv4
      dst: ipv4
      options: 40 x 8
    length: ihl * 4
    next: {ip_protocol: protocol}
    next_when: not fragment_offset  # A later fragment starts in the middle of the data.
