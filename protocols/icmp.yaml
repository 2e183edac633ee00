# ICMP (RFC 792). `id` and `sequence` mean that in an echo and its reply.
headers:
  icmp:
    after: {ip_protocol: 1}
    fields: {type: 8, code: 8, checksum: 16 hex, id: 16, sequence: 16}
    checksum: {field: checksum, covers: payload}

  # An error quotes the start of the packet that caused it.
  ipv4:
    inside: {icmp.type: [3, 4, 5, 11, 12]}
