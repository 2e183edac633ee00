# ICMPv6 (RFC 4443), with the neighbour solicitation and the redirect (RFC 4861).
headers:
  icmpv6:
    after: {ip_protocol: 58}
    fields: {type: 8, code: 8, checksum: 16 hex}
    checksum: {field: checksum, covers: payload, protocol: 58}

  # An error quotes the start of the packet that caused it. `value` is an MTU or a pointer.
  icmpv6_error:
    after: {icmpv6.type: 1-4}
    fields: {value: 32}

  neighbour_solicitation:
    after: {icmpv6.type: 135}
    fields: {reserved: 32, target: ipv6}

  redirect:
    after: {icmpv6.type: 137}
    fields: {reserved: 32, target: ipv6, destination: ipv6}
    next: {redirect_option: peek(8)}

  # The first gives the target's address, and the second quotes the packet.
  redirect_address:
    after: {redirect_option: 2}
    repeat: 1
    fields: {type: 8 = 2, length: 8 = 1, mac: mac}
    length: length * 8
    next: {redirect_option: peek(8)}

  redirect_quote:
    after: {redirect_option: 4}
    fields: {type: 8 = 4, length: 8, reserved: 48}
    extent: length * 8

  ipv6:
    inside: [icmpv6_error, redirect_quote]
