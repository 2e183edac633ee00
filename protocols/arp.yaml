# ARP (RFC 826), with the addresses where they are for IPv4 over Ethernet.
headers:
  arp:
    after: {ethertype: 0x0806}
    fields:
      hardware_type: 16 = 1
      protocol_type: 16 hex = 0x0800
      hardware_length: 8 = 6
      protocol_length: 8 = 4
      operation: 16
      sender_mac: mac
      sender_ip: ipv4
      target_mac: mac
      target_ip: ipv4
