# Named Data Networking (packet format 0.3), bare or in its link protocol (NDNLPv2). All is nested
# TLVs, whose type and length each take 1, 3 or 5 bytes. `head` is the bytes of both, and `size`
# those of the value. Types of 5 bytes and lengths of 9 are not read.
headers:
  # Only looks at what comes, and steps into it if it is a link packet.
  ndn_link:
    after: [{ethertype: 0x8624}, {udp.dport: [6363, 56363]}, {udp.sport: [6363, 56363]}]
    fields: {type: 8 = 5, first: 8}
    define:
      head: 2 if first < 253 else 4 if first == 253 else 6
    advance: head if type == 100 else 0
    next: {ndn_packet: type}

  ndn_link_field:
    after: [{ndn_packet: 100}, {ndn_link_field.is_fragment: false}]
    repeat: 8
    fields: {lead: 8}
    define:
      is_fragment: lead == 80
      type: lead if lead < 253 else bytes(ndn_link_field, 1, 2)
      at: 1 + 2 * (lead >= 253)
      first: bytes(ndn_link_field, at, 1)
      size: first if first < 253 else bytes(ndn_link_field, at + 1, 2)
      head: at + 1 + 2 * (first >= 253)
    length: head + size * (not is_fragment)
    # A fragment after the first starts in the middle of a packet.
    next_when: lead != 82 or not bytes(ndn_link_field, 1 + bytes(ndn_link_field, 1, 1), 1)

  # An Interest or Data.
  ndn:
    after: [{ndn_packet: [ndn_interest, ndn_data]}, {ndn_link_field.is_fragment: true}]
    fields: {type: 8 = 5, first: 8}
    define:
      head: 2 if first < 253 else 4 if first == 253 else 6
      size: first if first < 253 else bytes(ndn, 2, 2) if first == 253 else bytes(ndn, 2, 4)
      first_type: peek(8)
    length: head
    extent: head + size

  ndn_name:
    after: {ndn.type: [ndn_interest, ndn_data], ndn.first_type: 7}
    fields: {type: 8 = 7, first: 8}
    define:
      head: 2 if first < 253 else 4
      size: first if first < 253 else bytes(ndn_name, 2, 2)
    length: head + size
    extent: head + size
    advance: head
    next_when: size

  ndn_component:
    after: [ndn_name, ndn_component]
    repeat: 8
    fields: {lead: 8 = 8}
    define:
      type: lead if lead < 253 else bytes(ndn_component, 1, 2)
      at: 1 + 2 * (lead >= 253)
      first: bytes(ndn_component, at, 1)
      size: first if first < 253 else bytes(ndn_component, at + 1, 2)
      head: at + 1 + 2 * (first >= 253)
    length: head + size
    next_when: end(ndn_component) < end(ndn_name)

define:
  ndn_interest: 5
  ndn_data: 6
