# Geneve (RFC 8926), with its options.
headers:
  geneve:
    after: [{udp.dport: 6081}, {udp.sport: 6081}]
    fields:
      version: 2
      options_length: 6
      oam: 1
      critical: 1
      reserved: 6
      type: 16 hex
      vni: 24
      unused: 8
    length: 8 + options_length * 4
    encloses: true
    next: {ethertype: type}

  geneve_option:
    within: geneve
    repeat: 8
    fields: {class: 16 hex, type: 8 hex, reserved: 3, length: 5, data: 31 x 32 hex}
    length: 4 + length * 4
