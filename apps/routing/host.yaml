# A host puts labels on the frames of its own programs, and takes them off the frames that arrive.
# It reads a program's frame only to choose a path: the same bytes reach the other end.
for: hosts
not_behind: [mpls, llc]

metadata:
  destination: mac  # Where the frame is routed. For an ARP or neighbour request, not ethernet.dst.
  sport: 16
  dport: 16
  protocol: 8
  request: 8   # for_arp or for_nd, if the frame asks for an address.
  unrouted: 8  # Whether the frame still needs a header.
  egress: 8    # The index of the port that a path starts at.

define:
  to_group: destination & 01:00:00:00:00:00

tables:
  # Does the reading once, so that the tables below have little to test.
  classify:
    phase: ingress
    when: from_local
    do:
      - unrouted = true
      - destination = ethernet.dst
      - if to_group:
          - if is_arp_request: request = for_arp
          - if is_solicitation: request = for_nd
      # Only the first fragment has ports, and all of a datagram must keep to one path.
      - if ipv4.more_fragments: protocol = ipv4.protocol
      - elif ipv6_fragment: protocol = ipv6_fragment.next_header
      - elif tcp: [protocol = 6, sport = tcp.sport, dport = tcp.dport]
      - elif udp: [protocol = 17, sport = udp.sport, dport = udp.dport]
      - elif ipv4: protocol = ipv4.protocol
      - else: protocol = ipv6_protocol

  # A request goes to the address's owner alone, rather than to every host.
  arp_targets:
    phase: ingress
    when: request == for_arp
    keys: {ip: arp.target_ip}
    size: 65536
    actions: &resolve
      resolve:
        parameters: {mac: mac}
        do: destination = mac
    miss: ask

  nd_targets:
    phase: ingress
    when: request == for_nd
    keys: {ip: neighbour_solicitation.target}
    size: 65536
    actions: *resolve
    miss: ask

  flow_routes:
    phase: ingress
    when: unrouted
    keys: &flow [destination, ipv4.src, ipv4.dst, ipv6.src, ipv6.dst, protocol, sport, dport]
    size: 4096
    choices: 16
    spread: &spread [ipv4.src, ipv4.dst, ipv6.src, ipv6.dst, protocol, sport, dport]
    actions: &routes
      label:
        parameters: {uplink: 8, hops: 8, labels: 512}
        do:
          - if hops > pofsr_max_hops: drop path_too_long
          - insert pofsr at 14 length (hops + 9) & ~3
          - pofsr.hops = hops
          - pofsr.type = ethernet.type
          - copy labels to pofsr.labels length hops
          - ethernet.type = pofsr_ethertype
          - egress = uplink
          - unrouted = false
      broadcast: &broadcast
        - insert pofsr at 14 length 8
        - pofsr.flag = pofsr_broadcast
        - pofsr.type = ethernet.type
        - ethernet.type = pofsr_ethertype
        - unrouted = false
      no_path: drop no_path
      path_too_long: drop path_too_long

  destinations:
    phase: ingress
    when: unrouted and not to_group
    keys: [destination]
    size: 65536
    choices: 16
    spread: *spread
    actions: *routes
    miss: ask

  groups:
    phase: ingress
    when: unrouted
    do: *broadcast

  # After every table that asks, because a frame that asks is run again.
  flows:
    phase: ingress
    when: from_local and not to_group
    keys: *flow
    size: 4096
    learns: true
    counts: frame_length - length(pofsr)

  send:
    phase: forward
    when: from_local
    do:
      - if pofsr.flag == pofsr_broadcast: flood
      - else: output_index egress

  # Only a frame that no earlier table has sent elsewhere gets here, and loses its labels.
  receive:
    phase: forward
    do:
      - if ethernet.type != pofsr_ethertype: drop unlabelled
      - if not in_trusted: drop untrusted_port
      - if not pofsr: drop malformed
      - if pofsr.flag == pofsr_path:
          - if pofsr.index != pofsr.hops and not pofsr.steered: drop path_unfinished
      - elif pofsr.flag == pofsr_broadcast:
          - if not in_floods: drop off_tree
      - else: drop malformed
      - ethernet.type = pofsr.type
      - remove pofsr
      - output_index 0
