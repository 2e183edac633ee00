# Hands discovery's frames to the agent. A port that is not yet trusted passes only the challenge
# that can make it so.
for: both

metadata: {probe_labels: 8}

headers:
  probe:
    after: {ethernet.type: 0x88b6}
    fields:
      flag: 4  # 1: a probe or its reply, 2: a boundary reply, 3: a challenge, 4: a pulse.
      kind: 4

  # No table reads the rest. It is here for traces and dissectors; docs/discovery.md explains it.
  srprobe:
    after: {probe.flag: [1, 2]}
    fields: {hop: 8, marks: 8 hex, owner_is_host: 8, owner: 64 hex, count: 8}
    sets: {probe_labels: count}
    next_when: count
  srprobe_label:
    after: [srprobe, srprobe_label]
    repeat: 17
    fields: {node: 64 hex, in_label: 8, out_label: 8}
    sets: {probe_labels: probe_labels - 1}
    next_when: probe_labels
  challenge:
    after: {probe.flag: 3}
    fields: {role: 8, node: 64 hex, port: 8, session: 64 hex, offers: 8 hex, mtu: 32}

tables:
  probes:
    phase: ingress
    # A frame that starts with 0xa may have a vector address in front, and no ethertype there.
    when: ethernet.type == 0x88b6 and bits(ethernet, 0, 4) != 0xa and not from_local
    keys: [in_trusted, probe.flag]
    lookup: masked
    size: 2
    actions:
      discover: to_discovery
    entries:
      - {probe.flag: 3, do: discover, priority: 1}
      - {in_trusted: true, do: discover}
    miss: drop untrusted_port
