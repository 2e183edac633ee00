# Hides h1's TCP connections behind 10.0.0.99, an address that no host has. Hosts must be told to
# broadcast their ARP requests for it, and their first switch answers with h1's MAC address.
# Try it: epc-controller --topo linear,3 --pipeline examples/nat.yaml
#         epcctl table add arp_targets ip=10.0.0.99 do=resolve mac=ff:ff:ff:ff:ff:ff
#         iperf h1 h3
#         epcctl register read private_port
define:
  private: 10.0.0.1
  private_mac: 02:00:00:00:00:01
  public: 10.0.0.99

metadata: {port: 16}

registers:  # By the public port. Of two connections that collide, the later one stays.
  private_port: 65536 x 16

tables:
  answer_arp:
    when: arp.operation == 1 and arp.target_ip == public
    do:
      - arp.operation = 2
      - swap arp.sender_ip with arp.target_ip
      - arp.target_mac = arp.sender_mac
      - arp.sender_mac = private_mac
      - ethernet.dst = private_mac
      - reply

  hide:
    when: first_hop and tcp and ipv4.src == private
    do:
      - port = hash(tcp.sport) | 0x8000
      - private_port[port] = tcp.sport
      - ipv4.src = public
      - tcp.sport = port

  restore:
    when: last_hop and tcp and ipv4.dst == public
    do:
      - if not private_port[tcp.dport]: drop no_mapping
      - ipv4.dst = private
      - tcp.dport = private_port[tcp.dport]
