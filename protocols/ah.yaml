# The authentication header (RFC 4302), after IPv4 or IPv6.
headers:
  ah:
    after: {ip_protocol: 51}
    repeat: 1
    fields: {next_header: 8, length: 8 = 1, reserved: 16, spi: 32 hex, sequence: 32}
    length: (length + 2) * 4
    next: {ip_protocol: next_header, ipv6_extension: next_header}
