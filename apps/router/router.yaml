# Forwards IP in two steps: a prefix gives the number of a next hop, and that place in an index
# table says what to do. So a link that fails changes a few next hops and no route. A packet that
# needs more than forwarding goes to the app as it came, and forward.c decides again.
for: switches

not_behind: [vlan, svlan, mpls, llc, fabricpath, trill]

metadata:
  hop: 16  # Only names the key: a route goes straight to its entry.
  link_index: 8

meters:  # By ingress port, so that neither a port nor a kind of packet can starve the others.
  icmp_error_limit: {size: 256, rate: 200pps, burst: 50}
  local_limit: {size: 256, rate: 500pps, burst: 128}
  unresolved_limit: {size: 256, rate: 1000pps, burst: 512}

define:
  router_mac: 0x0e0000000000 | switch_id & 0xffffffffff
  # A quicker check of the usual header: with the right checksum, this is a multiple of 0xffff.
  sum_of_20_bytes: bytes(ipv4, 0, 6) + bytes(ipv4, 6, 6) + bytes(ipv4, 12, 4) + ipv4.dst
  # Read in place, so that the parser can stop at IP. Fragments must all go one way.
  ports4: >-
    bytes(ipv4, length(ipv4), 4)
    if (ipv4.protocol == 6 or ipv4.protocol == 17) and not bits(ipv4, 50, 14) else 0
  ports6: bytes(ipv6, 40, 4) if ipv6.next_header == 6 or ipv6.next_header == 17 else 0
  # The longest packet that an offloaded frame will be cut into.
  segment4: >-
    length(ipv4) + segment_size +
    ((bytes(ipv4, length(ipv4) + 12, 1) >> 4) * 4 if ipv4.protocol == 6 else 8)
  segment6: 40 + segment_size + ((bytes(ipv6, 52, 1) >> 4) * 4 if ipv6.next_header == 6 else 8)

tables:
  routes4:
    phase: forward
    when: ipv4 and ethernet.dst == router_mac
    keys: [ipv4.dst]
    lookup: prefix
    size: 2097152
    actions:
      via: {parameters: {next_hop: 16}, do: goto next_hops4 entry next_hop}
    miss: &complain ['meter icmp_error_limit[in_index]', packet_in]

  routes6:
    phase: forward
    when: ipv6 and ethernet.dst == router_mac
    keys: [ipv6.dst]
    lookup: prefix
    size: 2097152
    actions:
      via: {parameters: {next_hop: 16}, do: goto next_hops6 entry next_hop}
    miss: *complain

  not_routed:
    phase: forward
    do:
      - if arp or ipv6.next_header == 58 and bytes(ipv6, 40, 1) in 135-136:
          - meter local_limit[in_index]
          - packet_in
      - if ethernet.dst != router_mac: drop not_for_router
      - drop not_ip

  next_hops4:
    phase: forward
    by_goto: true
    keys: [hop]
    lookup: index
    size: 32768
    choices: 16
    spread: [ipv4.src, ipv4.dst, {ports: ports4}, switch_id]
    actions:
      send: &send4
        parameters: {index: 8, mac: mac, mtu: 16}
        do:
          - if ipv4.ihl != 5 or sum_of_20_bytes % 0xffff:
              - if internet_checksum(bytes(ipv4, 0, length(ipv4))): drop bad_checksum
          - if ipv4.src >= 224.0.0.0 or ipv4.src in 127.0.0.0/8: drop bad_source
          - if ipv4.ttl < 2: *complain
          - if ipv4.length > mtu and (not segment_size or segment4 > mtu): *complain
          - ipv4.ttl -= 1
          - ethernet.src = ethernet.dst
          - ethernet.dst = mac
          - output_index index
      on_link:
        parameters: {index: 8}
        do: [link_index = index, goto neighbours4]
      resolve: &resolve ['meter unresolved_limit[in_index]', packet_in]
      local: &local ['meter local_limit[in_index]', packet_in]
      refuse: *complain
      discard: drop blackhole
    miss: *resolve

  next_hops6:
    phase: forward
    by_goto: true
    keys: [hop]
    lookup: index
    size: 32768
    choices: 16
    spread: [ipv6.src, ipv6.dst, ipv6.flow_label, {ports: ports6}, switch_id]
    actions:
      send: &send6
        parameters: {index: 8, mac: mac, mtu: 16}
        do:
          # A host checks a neighbour that we stand in for by a solicitation to that address.
          - if ipv6.hop_limit == 255 and ipv6.next_header == 58 and bytes(ipv6, 40, 1) == 135:
              *local
          # The source is link-local, multicast, or in ::/16.
          - if bits(ipv6, 64, 16) - 1 >= 0xfe7f and bits(ipv6, 64, 10) != 0x3fb: *complain
          - if ipv6.hop_limit < 2: *complain
          - if 40 + ipv6.payload_length > mtu and (not segment_size or segment6 > mtu): *complain
          - ipv6.hop_limit -= 1
          - ethernet.src = ethernet.dst
          - ethernet.dst = mac
          - output_index index
      on_link:
        parameters: {index: 8}
        do: [link_index = index, goto neighbours6]
      resolve: *resolve
      local: *local
      refuse: *complain
      discard: drop blackhole
    miss: *resolve

  neighbours4:
    phase: forward
    by_goto: true
    keys: [link_index, ipv4.dst]
    size: 65536
    actions: {send: *send4}
    miss: *resolve

  neighbours6:
    phase: forward
    by_goto: true
    keys: [link_index, ipv6.dst]
    size: 65536
    actions: {send: *send6}
    miss: *resolve
