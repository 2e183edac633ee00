# Cisco's FabricPath. The addresses in front of the tag name switches: see docs/protocols.md.
headers:
  fabricpath:
    after: {ethertype: 0x8903}
    fields: {ftag: 10, ttl: 6 = 32}
    define:
      dst_switch: bits(ethernet, 12, 12)
      src_switch: bits(ethernet, 60, 12)

  ethernet:
    inside: fabricpath
