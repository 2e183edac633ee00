# 802.2 LLC, which follows the length in an 802.3 frame, and SNAP (RFC 1042).
headers:
  llc:
    after: {ethertype: < 0x0600}
    repeat: 1
    fields: {dsap: 8 hex, ssap: 8 hex, control: 8 hex = 3}
    length: 3 if control & 3 == 3 else 4

  snap:
    after: {llc.dsap: 0xaa, llc.ssap: 0xaa, llc.control: 3}
    fields: {oui: 24 hex, type: 16 hex}
    next: {ethertype: type}
    next_when: oui == 0 or oui == 0xf8  # Under any other, the type is a vendor's own.

  ipv4:
    after: {llc.dsap: 0x06, llc.control: 3}
