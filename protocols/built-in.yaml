# Names that every file may use, besides those that a data plane supplies.
define:
  "false": 0
  "true": 1

  # What port_role() gives.
  untrusted: 0
  local: 1
  to_host: 2
  to_switch: 3

  in_port: port_number(in_index)
  in_role: port_role(in_index)
  in_trusted: in_role >= to_host
  in_floods: port_floods(in_index)
  from_local: in_index == 0
  first_hop: in_role != to_switch

headers:
  # No parser finds it: `move cursor` puts it anywhere, for bits() and bytes() to count from.
  cursor:
    fields: {byte: 8 hex}
