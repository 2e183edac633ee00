# Named Data Networking, with no addresses at all. An Interest follows the longest match on the first
# two components of its name, and leaves a trail that the Data follows back.
# Try it: epc-controller --topo linear,3 --no-app routing --pipeline examples/ndn.yaml
define:
  interest: 5
  data: 6

metadata: {name: 64, one: 64, two: 64}

registers:  # By the low bits of a name's hash: the last Interest for it, and where that came from.
  pending_name: 65536 x 64
  pending_port: 65536 x 32

tables:
  ndn:
    phase: forward
    do:
      - if not ndn_component: drop not_ndn
      - name = hash(bytes(ndn_name, 0, length(ndn_name)))
      - if ndn.type == data:
          - if pending_name[name & 0xffff] != name: drop unsolicited
          - pending_name[name & 0xffff] = 0
          - output pending_port[name & 0xffff]
      - else:
          - pending_name[name & 0xffff] = name
          - pending_port[name & 0xffff] = in_port
          - one = hash(bytes(ndn_component, 0, length(ndn_component)))
          - two = hash(bytes(ndn_component, 0, length(ndn_component) + length(ndn_component[1])))

  # h2 serves /news, except that h3 serves /news/sport.
  two_components:
    phase: forward
    keys: [switch_id, two]
    actions: &towards
      towards:
        parameters: {port: 16}
        do: output port
    entries:
      - {switch_id: 2, two: /news/sport, do: {towards: {port: 3}}}
      - {switch_id: 3, two: /news/sport, do: {towards: {port: 1}}}

  one_component:
    phase: forward
    keys: [switch_id, one]
    actions: *towards
    entries:
      - {switch_id: 1, one: /news, do: {towards: {port: 2}}}
      - {switch_id: 2, one: /news, do: {towards: {port: 1}}}
      - {switch_id: 3, one: /news, do: {towards: {port: 2}}}
    miss: drop no_route
