# The source route. A label is the index of a switch's egress port. Switches advance `index` instead
# of removing labels, so the frame keeps its length.
for: both

headers:
  pofsr:
    after: {ethernet.type: pofsr_ethertype}
    fields:
      flag: 4
      reserved: 2
      detoured: 1   # A switch has sent it around a port that was down. That is done only once.
      steered: 1    # A table chose a port in place of a label, so the path may end early.
      hops: 8
      index: 16     # Of the next label. In a broadcast, the switches passed so far.
      type: 16 hex  # The frame's own ethertype, or its 802.3 length.
      labels: 64 x 8
    # Padded with zeros to a multiple of 4 bytes. A length of 0 makes the header malformed.
    length: (hops + 9) & ~3 if hops <= pofsr_max_hops else 0
    max_length: 72
    link: type
    next: {ethertype: type}

metadata:
  routed: 8  # On a switch, whether the frame goes where its labels say.
  blocked: 8  # The label, if its port is down or untrusted.

define:
  pofsr_ethertype: 0x88b5
  pofsr_max_hops: 64
  pofsr_path: 0  # The values of `flag`.
  pofsr_broadcast: 4
  pofsr_hop_limit: 1024  # Ends a broadcast that loops while the tree changes.
  pofsr_label: pofsr.labels[pofsr.index]

  # For tables that run before a switch has used its label.
  last_hop: pofsr.flag == pofsr_path and pofsr.index + 1 == pofsr.hops

  # For those who add the labels.
  for_arp: 1
  for_nd: 2
  is_solicitation: ethernet.type == 0x86dd and neighbour_solicitation
  is_arp_request: >
    ethernet.type == 0x0806 and ethernet.dst == ff:ff:ff:ff:ff:ff and arp.operation == 1
    and arp.protocol_type == 0x0800 and arp.hardware_length == 6 and arp.protocol_length == 4
    and arp.sender_ip != arp.target_ip
  ipv6_protocol: >
    ah.next_header if ah
    else ipv6_options[last].next_header if ipv6_options
    else ipv6.next_header
