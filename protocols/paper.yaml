# POFSR and SRProbe as they were first published. No ethertype was given for them, so a file that
# uses one adds its `after`. The routing and topo apps have wider forms of their own.
headers:
  # The labels follow the flag without a gap, so each straddles two bytes. A switch sends the frame
  # to `label`, and takes it off with `remove bits(paper_pofsr, 4, 8)`.
  paper_pofsr:
    fields: {flag: 4, label: 8, rest: 4}

  paper_srprobe:
    fields: {flag: 4, hop: 4, own: 8}
    next_when: peek(8)

  # One for each node passed. Padding reads as a dpid of 0.
  paper_srprobe_node:
    after: [paper_srprobe, paper_srprobe_node]
    repeat: 15
    fields: {dpid: 8, in_port: 8, out_port: 8}
    next_when: peek(8)
