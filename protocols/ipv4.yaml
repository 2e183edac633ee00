# IPv4 (RFC 791), with its options.
headers:
  ipv4:
    after: {ethertype: 0x0800}
    inside: {ip_protocol: 4}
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
    valid: version == 4 and ihl >= 5 and length - 1 >= ihl * 4 - 1
    extent: length  # 0 in a frame that is too large for it, and is still to be segmented.
    checksum: checksum
    pseudo_header: [src, dst]
    next: {ip_protocol: protocol}
    next_when: not fragment_offset  # A later fragment starts in the middle of the data.

  ipv4_option:
    within: ipv4
    repeat: 8
    fields: {type: 8}
    define:
      size: bytes(ipv4_option, 1, 1)
    length: 1 if type < 2 else size
