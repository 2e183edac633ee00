# The source route. A label is the index of a switch's egress port. Switches advance `index` instead
# of removing labels, so the frame keeps its length.
for: both

headers:
  pofsr:
    after: {ethernet.type: pofsr_ethertype}
    fields:
      flag: 4
      reserved: 3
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

define:
  pofsr_ethertype: 0x88b5
  pofsr_max_hops: 64
  pofsr_path: 0  # The values of `flag`.
  pofsr_broadcast: 4

  # For tables that run before a switch has used its label.
  last_hop: pofsr.flag == pofsr_path and pofsr.index + 1 == pofsr.hops
