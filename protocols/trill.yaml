# TRILL (RFC 6325).
headers:
  trill:
    after: {ethertype: 0x22f3}
    fields:
      version: 2
      reserved: 2
      multi_destination: 1
      options_length: 5
      hop_count: 6
      egress: 16
      ingress: 16
    length: 6 + options_length * 4

  ethernet:
    inside: trill
