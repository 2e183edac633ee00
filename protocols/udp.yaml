# UDP (RFC 768).
headers:
  udp:
    after: {ip_protocol: 17}
    fields: {sport: 16, dport: 16, length: 16, checksum: 16 hex}
    extent: length
    checksum: {field: checksum, covers: payload, protocol: 17, zero_is_none: true}
    pseudo_header: length
