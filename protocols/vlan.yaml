# 802.1Q and 802.1ad tags, in any order. Of two alike, vlan is the outer and vlan[1] the inner.
headers:
  vlan:
    after: {ethertype: [0x8100, 0x9100]}  # The second is what stacked tags had before 802.1ad.
    repeat: 3
    fields: &tag {priority: 3, dei: 1, id: 12, type: 16 hex}
    next: &payload {ethertype: type}

  svlan:
    after: {ethertype: 0x88a8}
    repeat: 2
    fields: *tag
    next: *payload
