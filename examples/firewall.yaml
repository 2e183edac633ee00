# Drops telnet at every switch. The table sees the frame's own headers behind the labels.
# Try it: epc-controller --topo fattree --pipeline examples/firewall.yaml
tables:
  firewall:
    keys: [tcp.dport]
    actions:
      deny: drop firewall
    entries:
      - {tcp.dport: 23, do: deny}
