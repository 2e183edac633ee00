# The vector switch behind an OpenFlow edge. It takes its port off the low end of the vector address
# and shifts the rest down. Its one entry describes the switch itself, and names no host or flow.
for: switches

metadata: {vector_rest: 48, vector_index: 16, vector_links: 64}

define:
  vector_ports: (bits(ethernet, 40, 8) << 40) | bits(ethernet, 56, 40)

tables:
  # An OpenFlow switch answers no challenge, so the controller proves the link to it with LLDP.
  edge_probes:
    phase: ingress
    when: ethernet.type == 0x88cc and not in_trusted
    do: packet_in

  vector_switch:
    phase: forward
    keys: {head: 'bits(ethernet, 0, 8)'}
    size: 1
    actions:
      follow:
        # A port takes `width` bits. Bit I of the four words says that port I leads to a switch.
        parameters: {width: 8, links0: 64 hex, links1: 64 hex, links2: 64 hex, links3: 64 hex}
        do:
          - >
            vector_links = links0 if in_index < 64 else links1 if in_index < 128
            else links2 if in_index < 192 else links3
          - if not (vector_links >> (in_index & 63)) & 1: drop untrusted_port
          - vector_rest = vector_ports >> width
          - if vector_rest == 0: drop path_ended
          - vector_index = (vector_ports & ((1 << width) - 1)) + 1
          - >
            vector_links = links0 if vector_index < 64 else links1 if vector_index < 128
            else links2 if vector_index < 192 else links3
          - if not (vector_links >> (vector_index & 63)) & 1: drop no_link
          - bits(ethernet, 40, 8) = vector_rest >> 40
          - bits(ethernet, 56, 40) = vector_rest
          - output_index vector_index
    miss: drop unlabelled
