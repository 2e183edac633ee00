# 802.1Q and 802.1ad tags. vlan is the outer one, and vlan[1] the inner.
headers:
  vlan:
    after: {ethertype: [0x8100, 0x88a8]}
    repeat: 2
    fields: {priority: 3, dei: 1, id: 12, type: 16 hex}
    next: {ethertype: type}
