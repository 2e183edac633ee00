# Every frame starts here. In an 802.3 frame, `type` is the length.
headers:
  ethernet:
    fields: {dst: mac, src: mac, type: 16 hex}
    next: {ethertype: type}
