# Guards h1 at its own switch. h1 may open any TCP connection. Others reach only its ports 8000 to
# 8099, and may ping it 10 times a second.
# Try it: epc-controller --topo fattree --pipeline examples/stateful_firewall.yaml
define:
  guarded: 10.0.0.1

metadata: {connection: 64}

registers:  # By the low bits of a connection's hash. Of two that collide, the later one stays.
  known: 65536 x 64
  last_sent: 65536 x 64

meters:
  ping_limit: {rate: 10pps, burst: 5}

tables:
  outbound:
    when: first_hop and tcp and ipv4.src == guarded
    do:
      - connection = hash(ipv4.dst, tcp.dport, tcp.sport)
      - known[connection & 0xffff] = connection
      - last_sent[connection & 0xffff] = now

  inbound:
    when: last_hop and ipv4.dst == guarded
    do:
      - connection = hash(ipv4.src, tcp.sport, tcp.dport)
      - if not tcp or known[connection & 0xffff] != connection: goto open_ports
      - if now > last_sent[connection & 0xffff] + 5min: goto open_ports

  open_ports:
    by_goto: true
    keys: {ipv4.protocol: exact, tcp.dport: range}
    actions:
      allow: []
      limit: meter ping_limit
    entries:
      - {ipv4.protocol: tcp, tcp.dport: 8000-8099, do: allow}
      - {ipv4.protocol: icmp, do: limit}
    miss: drop not_open
