# All that a switch needs to forward: two entries, whatever the size of the network. Beside
# them stands a detour for each port.
for: switches

headers:
  detour:  # Only names the labels that a detour adds to the route.
    fields: {high: 64, low: 64}

tables:
  labels:
    phase: forward
    keys: [in_trusted, pofsr, pofsr.flag]
    size: 2
    actions:
      follow:
        - if pofsr.index >= pofsr.hops: drop path_ended
        - if port_role(pofsr_label) < to_host: blocked = pofsr_label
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

  # Leads to the neighbour behind the port, where the frame's own labels take over again. The last
  # `hops` of the 16 new labels are in use.
  detours:
    phase: egress
    when: blocked
    keys: [blocked]
    size: 255
    standby: true
    actions:
      around:
        parameters: {uplink: 8, hops: 8, high: 64, low: 64}
        do:
          - if pofsr.detoured or pofsr.hops > pofsr_max_hops - 16: drop port_down
          - insert detour at start(pofsr) + 6 + pofsr.index
          - detour.high = high
          - detour.low = low
          - pofsr.hops += 16
          - pofsr.index += 16 - hops
          - pofsr.detoured = true
          - output_index uplink
    miss: drop untrusted_port
