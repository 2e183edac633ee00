registers: {seen: 16 x 32}

tables:
  exact:
    keys: [ethernet.dst]
    actions:
      note: 'seen[1] = seen[1] + 1'
      deny: drop denied
    entries:
      - {ethernet.dst: '02:00:00:00:00:09', do: deny, hard_timeout: 1s}
  masked:
    keys: {ipv4.protocol: exact, ipv6.src: masked, tcp.dport: range}
    actions:
      deny: drop denied
      up: packet_in
  prefix:
    when: ipv4
    keys: [ipv4.dst]
    lookup: prefix
    actions:
      send: {parameters: {port: 16}, do: output port}
    miss: ask
  indexed:
    keys: [ipv4.ttl]
    lookup: index
    size: 8
    actions:
      mark: {parameters: {mac: 48}, do: ethernet.src = mac}
