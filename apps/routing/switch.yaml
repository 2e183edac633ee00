# All that a switch needs to forward: two entries, whatever the size of the network.
for: switches

tables:
  labels:
    phase: forward
    keys: [in_trusted, pofsr, pofsr.flag]
    size: 2
    actions:
      follow:
        - if pofsr.index >= pofsr.hops: drop path_ended
        - if port_role(pofsr_label) < to_host: drop untrusted_port
        - output_index pofsr_label
        - pofsr.index += 1
        - routed = true
      broadcast:
        - if not in_floods: drop off_tree
        - if pofsr.index >= pofsr_hop_limit: drop hop_limit
        - pofsr.index += 1
        - routed = true
        - flood
    entries:
      - {in_trusted: true, pofsr: true, pofsr.flag: pofsr_path, do: follow}
      - {in_trusted: true, pofsr: true, pofsr.flag: pofsr_broadcast, do: broadcast}
    miss:
      - if ethernet.type != pofsr_ethertype: drop unlabelled
      - if not in_trusted: drop untrusted_port
      - drop malformed

  # Another table has chosen the port. That uses up this switch's label, as following it would.
  steer:
    phase: egress
    when: not routed
    do:
      - pofsr.steered = true
      - if pofsr.flag != pofsr_path or pofsr.index < pofsr.hops: pofsr.index += 1
