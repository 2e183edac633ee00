# Every frame starts here. In an 802.3 frame, `type` is the length.
headers:
  ethernet:
    inside: [{ethertype: 0x6558}, {ip_protocol: 143}]
    fields: {dst: mac, src: mac, type: 16 hex}
    link: type
    next: {ethertype: type}
