# Hands discovery's frames to the agent. A port that is not yet trusted passes only the challenge
# that can make it so.
for: both

headers:
  probe:
    after: {ethernet.type: 0x88b6}
    fields:
      flag: 4  # 1: a probe or its reply, 2: a boundary reply, 3: a neighbour challenge.
      rest: 4

tables:
  probes:
    phase: ingress
    when: ethernet.type == 0x88b6 and not from_local
    keys: [in_trusted, probe.flag]
    lookup: masked
    size: 2
    actions:
      discover: to_discovery
    entries:
      - {probe.flag: 3, do: discover, priority: 1}
      - {in_trusted: true, do: discover}
    miss: drop untrusted_port
