# ICMP (RFC 792). `id` and `sequence` mean that in an echo and its reply.
headers:
  icmp:
    after: {ip_protocol: 1}
    fields: {type: 8, code: 8, checksum: 16 hex, id: 16, sequence: 16}
