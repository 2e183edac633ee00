# XIP, the network layer of the eXpressive Internet Architecture. Its two addresses are graphs, whose
# nodes follow the fixed fields: first the destination's, and then the source's.
headers:
  xia:
    after: {ethertype: 0xc0de}
    fields:
      version: 8 = 1
      next_header: 8
      payload_length: 16
      hop_limit: 8 = 64
      dst_nodes: 8
      src_nodes: 8
      last_node: 8
    length: 8 + 28 * (dst_nodes + src_nodes)

  # An id has 160 bits, and so is two fields. The low 7 bits of an edge are a node's index.
  xia_node:
    within: xia
    repeat: 12
    fields: {type: 32 hex, id_high: 32 hex, id_low: 128 hex, edges: 4 x 8}
    length: 28
