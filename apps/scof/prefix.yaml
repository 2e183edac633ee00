# The paper's own form, for an edge of EPC switches: the Head and the vector address stand in front
# of the whole frame, and shrink as they are used. Only the port says whether a frame has them.
for: switches

headers:
  vector_prefix:
    fields:
      flag: 4 = 0xa
      count: 12      # Of the bits that are left.
      ports: 64 x 8  # Those bits, with zeros in front to fill whole bytes.
    length: 2 + (count + 7) / 8
    max_length: 66

metadata: {vector_bits: 12, vector_used: 8, vector_index: 16}

define:
  # The parser starts at Ethernet, so only the first switch sees them as a header.
  vector_flag: bits(frame, 0, 4)
  vector_count: bits(frame, 4, 12)
  vector_front: bits(frame, 16, 16)

tables:
  # ARP and DHCP's answers, from which hosts are learned, and EPC's own frames, which no host may send.
  vector_exceptions:
    phase: forward
    when: >
      not in_trusted
      and (arp or udp.sport == 67 and udp.dport == 68 or ethernet.type in 0x88b5-0x88b6)
    do: packet_in

  # Only a switch with hosts has entries here.
  vector_routes:
    phase: forward
    when: not in_trusted
    keys: {port: in_index, source: ethernet.src, destination: ethernet.dst}
    size: 1048576
    choices: 16
    spread: [ipv4.src, ipv4.dst, ipv6.src, ipv6.dst, tcp.sport, tcp.dport, udp.sport, udp.dport]
    actions:
      deliver:
        parameters: {index: 8}
        do: output_index index
      wrap:
        parameters: {index: 8, head: 16 hex, size: 8, ports: 512}
        do:
          - if port_role(index) != to_switch: drop no_link
          - insert vector_prefix at 0 length 2 + size
          - bits(vector_prefix, 0, 16) = head
          - copy ports to vector_prefix.ports length size
          - output_index index
    miss: packet_in

  # Its one entry says how many bits a port of this switch takes, and names no host or flow.
  vector_switch:
    phase: forward
    keys: {role: in_role, flag: vector_flag}
    size: 1
    actions:
      follow:
        parameters: {width: 8}
        do:
          - vector_bits = vector_count
          - if vector_bits < width: drop path_ended
          - vector_used = ((0 - vector_bits) & 7) + width
          - vector_index = ((vector_front >> (16 - vector_used)) & ((1 << width) - 1)) + 1
          - if (vector_bits == width) == (port_role(vector_index) == to_switch): drop no_link
          - if vector_bits == width: remove bits(frame, 0, 24)
          - else:
              - bits(frame, 4, 12) = vector_bits - width
              - bits(frame, 16, 16) = vector_front & (0xffff >> vector_used)
              - if vector_used >= 8: remove bits(frame, 16, 8)
          - output_index vector_index
    miss: drop unlabelled
