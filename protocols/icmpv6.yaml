# ICMPv6 (RFC 4443), and the neighbour solicitation (RFC 4861).
headers:
  icmpv6:
    after: {ip_protocol: 58}
    fields: {type: 8, code: 8, checksum: 16 hex}

  neighbour_solicitation:
    after: {icmpv6.type: 135}
    fields: {reserved: 32, target: ipv6}
