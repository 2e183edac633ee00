# The paper's example: Ethernet, 802.1Q, MPLS, IPv4, IPv6, TCP and UDP, with one tag and one label.
# It is compiled without the stock headers, which know far more cases than that.
headers:
  ethernet:
    fields: {dst: mac, src: mac, type: 16 hex}
  vlan:
    after: {ethernet.type: 0x8100}
    fields: {priority: 4, id: 12, type: 16 hex}
  mpls:
    after: [{ethernet.type: 0x8847}, {vlan.type: 0x8847}]
    fields: {label: 20, traffic_class: 3, bottom: 1, ttl: 8}
    define: {version: peek(4)}
  ipv4:
    after: [{ethernet.type: 0x0800}, {vlan.type: 0x0800}, {mpls.bottom: 1, mpls.version: 4}]
    fields: {version: 4, ihl: 4, before: 43, offset: 13, ttl: 8, protocol: 8, checksum: 16,
             src: ipv4, dst: ipv4, options: 40 x 8}
    length: ihl * 4
  ipv6:
    after: [{ethernet.type: 0x86dd}, {vlan.type: 0x86dd}, {mpls.bottom: 1, mpls.version: 6}]
    fields: {before: 48, next: 8, hops: 8, src: ipv6, dst: ipv6}
  tcp:
    after: [{ipv4.offset: 0, ipv4.protocol: 6}, {ipv6.next: 6}]
    fields: {sport: 16, dport: 16, numbers: 64, words: 4, rest: 60, options: 40 x 8}
    length: words * 4
  udp:
    after: [{ipv4.offset: 0, ipv4.protocol: 17}, {ipv6.next: 17}]
    fields: {sport: 16, dport: 16, rest: 32}
tables:
  seven:
    lookup: masked
    keys: [ethernet.dst, vlan.id, mpls.label, ipv4.dst, tcp.dport, udp.dport]
    actions: {send: output 2}
