# In-band telemetry. The first switch adds a header, and each switch signs it. The last notes how
# long the frame took, and takes the header off. All the lab's switches share one clock.
# Try it: epc-controller --topo fattree --pipeline examples/telemetry.yaml
#         h1 ping -c1 h16
#         epcctl register read delay_ns --switch s20
headers:
  telemetry:
    after: {ethertype: 0x1213}
    fields: {type: 16 hex, hops: 16, started: 64, switches: 8 x 16}
    length: 28
    next: {ethertype: type}

registers:  # Both by the last byte of the sender's address.
  delay_ns: 256 x 64
  hops_taken: 256 x 16

tables:
  telemetry:
    when: ipv4 and pofsr.flag == pofsr_path
    do:
      - if first_hop: [push telemetry, telemetry.started = now]
      - if telemetry.hops < 8: telemetry.switches[telemetry.hops] = switch_id
      - telemetry.hops += 1
      - if last_hop and telemetry:
          - delay_ns[ipv4.src & 0xff] = now - telemetry.started
          - hops_taken[ipv4.src & 0xff] = telemetry.hops
          - pop telemetry
