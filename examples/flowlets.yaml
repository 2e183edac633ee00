# Flowlet switching: after a pause of 50 ms, a flow may move to another spine, which cannot reorder
# it. Every spine reaches a leaf by the same label, so the rest of the path still holds.
# Try it: epc-controller --topo leafspine,2,2,2 --pipeline examples/flowlets.yaml
metadata: {flow: 13}

registers:
  last_seen: 8192 x 64
  spine: 8192 x 1

tables:
  flowlets:
    when: ipv4 and first_hop and not last_hop and pofsr.flag == pofsr_path
    do:
      - flow = hash(ipv4.src, ipv4.dst, tcp.sport, tcp.dport, udp.sport, udp.dport)
      - if now > last_seen[flow] + 50ms: spine[flow] = random
      - last_seen[flow] = now
      - goto uplinks entry spine[flow]

  uplinks:
    by_goto: true
    keys: {choice: 'spine[flow]'}
    lookup: index
    size: 2
    actions:
      up:
        parameters: {port: 16}
        do: output port
    entries:
      - {choice: 0, group: failover, do: [{up: {port: 3}, watch: 3}, {up: {port: 4}, watch: 4}]}
      - {choice: 1, group: failover, do: [{up: {port: 4}, watch: 4}, {up: {port: 3}, watch: 3}]}
