# An edge switch does for its plain hosts what host.yaml does on a host with an agent. The app adds
# the key `for`, from its setting `edge`. docs/plain-hosts.md explains the tables.
not_behind: [mpls, llc]

headers:
  edge_advertisement:
    after: {icmpv6.type: 136}
    fields: {flags: 32, target: ipv6}

metadata:
  edge_entered: 8  # The frame comes from a plain host.
  edge_unrouted: 8
  edge_destination: mac
  edge_request: 8
  edge_protocol: 8
  edge_sport: 16
  edge_dport: 16
  edge_shows: 8    # a_claim or a_hint, if the frame shows one of the two addresses below.
  edge_ipv4: ipv4
  edge_ipv6: ipv6
  edge_asker: 12

define:
  a_claim: 1  # Other hosts will believe it.
  a_hint: 2
  everyone: ff:ff:ff:ff:ff:ff
  edge_prober: 02:45:50:43:00:00
  edge_to_group: edge_destination & 01:00:00:00:00:00
  is_anonymous: 'ipv6.src in ::/128'

registers:  # By a hash of who asks for which address.
  edge_request_time: 4096 x 64
  edge_request_tries: 4096 x 8

meters:  # By port, so that one host cannot fill the queue to the agent, which all ports share.
  question_limit: {size: 256, rate: 4000pps, burst: 1000}
  broadcast_limit: {size: 256, rate: 5000pps, burst: 1000}

tables:
  edge_door:
    phase: ingress
    when: not in_trusted
    do:
      - if ethernet.type == pofsr_ethertype: drop untrusted_port
      - if ethernet.src & 01:00:00:00:00:00: drop malformed
      - if ethernet.dst in 01:80:c2:00:00:01-01:80:c2:00:00:0f: drop link_local
      - edge_entered = true

  # An entry for each host says where it is. Its counter shows that the host is still there.
  edge_hosts:
    phase: ingress
    when: edge_entered
    keys: {port: in_index, mac: ethernet.src}
    size: 65536
    actions:
      admit:
        parameters: {lacks_ipv4: 8, lacks_ipv6: 8}
        do:
          - if ethernet.dst == edge_prober: drop probe_answer
          - if arp:
              - if arp.sender_ip: [edge_shows = a_claim, edge_ipv4 = arp.sender_ip]
          - elif ipv4:
              - if lacks_ipv4 and ipv4.src: [edge_shows = a_hint, edge_ipv4 = ipv4.src]
          - elif edge_advertisement: [edge_shows = a_claim, edge_ipv6 = edge_advertisement.target]
          - elif is_anonymous:
              - if neighbour_solicitation:
                  - edge_shows = a_hint
                  - edge_ipv6 = neighbour_solicitation.target
          - elif icmpv6.type in 133-135: [edge_shows = a_claim, edge_ipv6 = ipv6.src]
          - elif lacks_ipv6 and not ipv6.src in fe80::/10:
              - edge_shows = a_hint
              - edge_ipv6 = ipv6.src
    miss: &ask
      - meter question_limit[in_index]
      - ask

  edge_addresses:
    phase: ingress
    when: edge_shows
    keys: {mac: ethernet.src, shows: edge_shows, v4: edge_ipv4, v6: edge_ipv6}
    size: 65536
    actions: {allow: []}
    miss: *ask

  # Has an entry only while some link cannot carry all that a plain host may send.
  edge_limits:
    phase: ingress
    when: edge_entered
    keys: [edge_entered]
    size: 1
    actions:
      fit:
        parameters: {mtu: 16, segments: 8}
        do:
          # Every common stack puts its maximum segment size first among the options of a SYN.
          - if bits(tcp, 110, 1) and length(tcp) > 20 and bytes(tcp, 20, 2) == 0x0204:
              - bits(tcp, 176, 16) = min(bits(tcp, 176, 16), mtu - (40 if ipv4 else 60))
          - if segments: goto edge_segments

  # The agent gets an offloaded frame as segments, which match and so are run again at once.
  edge_segments:
    phase: ingress
    by_goto: true
    operands: {mtu: 16}
    operation: frame_length <= mtu + (18 if vlan or svlan else 14)
    size: 2
    actions: {allow: []}
    miss: ask

  edge_classify:
    phase: ingress
    when: edge_entered
    do:
      - edge_unrouted = true
      - edge_destination = ethernet.dst
      - if edge_to_group:
          - if is_arp_request: edge_request = for_arp
          - if is_solicitation: edge_request = for_nd
      - if ipv4.more_fragments: edge_protocol = ipv4.protocol
      - elif ipv6_fragment: edge_protocol = ipv6_fragment.next_header
      - elif tcp: [edge_protocol = 6, edge_sport = tcp.sport, edge_dport = tcp.dport]
      - elif udp: [edge_protocol = 17, edge_sport = udp.sport, edge_dport = udp.dport]
      - elif ipv4: edge_protocol = ipv4.protocol
      - else: edge_protocol = ipv6_protocol

  edge_arp_targets:
    phase: ingress
    when: edge_request == for_arp
    keys: {ip: arp.target_ip}
    size: 65536
    actions: &resolve
      resolve:
        parameters: {mac: mac}
        do: edge_destination = everyone if mac == ethernet.src else mac
    miss: *ask

  edge_nd_targets:
    phase: ingress
    when: edge_request == for_nd
    keys: {ip: neighbour_solicitation.target}
    size: 65536
    actions: *resolve
    miss: *ask

  # The address may have passed to a host that has not spoken, so the third try goes to everyone.
  edge_retries:
    phase: ingress
    when: edge_request
    do:
      - edge_asker = hash(ethernet.src, arp.target_ip, neighbour_solicitation.target)
      - if now - edge_request_time[edge_asker] > 1500ms: edge_request_tries[edge_asker] = 0
      - elif now - edge_request_time[edge_asker] > 500ms: edge_request_tries[edge_asker] += 1
      - edge_request_time[edge_asker] = now
      - if edge_request_tries[edge_asker] >= 2: edge_destination = everyone

  edge_flow_routes:
    phase: ingress
    when: edge_unrouted
    keys: &flow
      - {destination: edge_destination}
      - ipv4.src
      - ipv4.dst
      - ipv6.src
      - ipv6.dst
      - {protocol: edge_protocol}
      - {sport: edge_sport}
      - {dport: edge_dport}
      - {source: ethernet.src}
    size: 16384
    choices: 16
    spread: &spread [ipv4.src, ipv4.dst, ipv6.src, ipv6.dst, edge_protocol, edge_sport, edge_dport]
    actions: &routes
      label:
        parameters: {hops: 8, labels: 512}
        do:
          - if hops > pofsr_max_hops: drop path_too_long
          - insert pofsr at 14 length (hops + 9) & ~3
          - pofsr.hops = hops
          - copy labels to pofsr.labels length hops
          - pofsr.type = ethernet.type
          - ethernet.type = pofsr_ethertype
          - edge_unrouted = false
      broadcast: []
      no_path: drop no_path
      path_too_long: drop path_too_long

  edge_pair_routes:
    phase: ingress
    when: edge_unrouted
    keys: {destination: edge_destination, source: ethernet.src}
    size: 16384
    choices: 16
    spread: *spread
    actions: *routes

  edge_destinations:
    phase: ingress
    when: edge_unrouted and not edge_to_group
    keys: {destination: edge_destination}
    size: 65536
    choices: 16
    spread: *spread
    actions: *routes
    miss: *ask

  edge_groups:
    phase: ingress
    when: edge_unrouted
    do:
      - meter broadcast_limit[in_index]
      - insert pofsr at 14 length 8
      - pofsr.flag = pofsr_broadcast
      - pofsr.type = ethernet.type
      - ethernet.type = pofsr_ethertype

  edge_flows:
    phase: ingress
    when: edge_entered and not edge_to_group
    keys: *flow
    size: 16384
    learns: true
    counts: frame_length - length(pofsr)

  # A DHCP server's answer, at a switch where its client may be.
  edge_leases:
    phase: ingress
    when: udp.sport == 67 and udp.dport == 68 and (last_hop or pofsr.flag == pofsr_broadcast)
    do: clone to controller

  edge_paths:
    phase: forward
    when: pofsr and pofsr.flag == pofsr_path
    do:
      - if last_hop and port_role(pofsr_label) == untrusted:
          - if pofsr_label == in_index: drop same_port
          - output_index pofsr_label
      - elif edge_entered:
          - if port_role(pofsr_label) < to_host: blocked = pofsr_label
          - output_index pofsr_label
          - pofsr.index += 1
          - routed = true

  # One entry, with a copy for the tree and one for each edge port.
  edge_broadcasts:
    phase: forward
    when: (edge_entered or in_floods) and pofsr.index < pofsr_hop_limit
    keys: [pofsr.flag]
    size: 1
    groups: true
    choices: 64
    actions:
      onward: [pofsr.index += 1, routed = true, flood]
      deliver:
        parameters: {port: 8}
        do:
          - if port == in_index: drop same_port
          - if port_role(port) != untrusted: drop off_tree
          - output_index port
      deliver_the_rest: packet_in

  # Whichever table has chosen the port.
  edge_exit:
    phase: egress
    when: pofsr and not blocked and out_index <= 255 and port_role(out_index) == untrusted
    do:
      - ethernet.type = pofsr.type
      - remove pofsr
