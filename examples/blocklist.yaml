# A blocklist of up to four million rules, of which a switch holds 1,064. See docs/tiers.md.
tables:
  blocklist:
    when: ipv4 and first_hop
    keys: {ipv4.src: prefix, ipv4.dst: prefix}
    tiers: {fast: 64, ram: 1000}
    actions: {deny: drop blocked, allow: []}
    entries:
      - {ipv4.src: 10.0.0.1, ipv4.dst: 10.0.0.0/29, priority: 1, do: deny}
      - {ipv4.dst: 10.0.0.3, priority: 2, do: allow}
