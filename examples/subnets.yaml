# Four routers and four subnets, with two equal paths from s1 to s4.
#
#   h1 --+      +-- s2 --+
#        s1 ----+        +---- s4 -- h4
#   h2 --+      +-- s3 --+
#                   |
#                   h3
#
#   sudo epc-controller --topo examples/subnets.yaml --app router
#   mininet> h1 traceroute -n h4
#   mininet> h1 traceroute -n fd00:4::2
#   mininet> epcctl route list --switch s1
#
# Each gateway becomes the address of the port that its host is on. The links between the routers
# need none.
switches: [s1, s2, s3, s4]
hosts:
  h1: {ip: 10.0.1.2/24, gateway: 10.0.1.1, ip6: 'fd00:1::2/64', gateway6: 'fd00:1::1'}
  h2: {ip: 10.0.2.2/24, gateway: 10.0.2.1, ip6: 'fd00:2::2/64', gateway6: 'fd00:2::1'}
  h3: {ip: 10.0.3.2/24, gateway: 10.0.3.1, ip6: 'fd00:3::2/64', gateway6: 'fd00:3::1'}
  h4: {ip: 10.0.4.2/24, gateway: 10.0.4.1, ip6: 'fd00:4::2/64', gateway6: 'fd00:4::1'}
links:
  - [h1, s1:1]
  - [h2, s1:2]
  - [h3, s3:1]
  - [h4, s4:1]
  - [s1:3, s2:1]
  - [s1:4, s3:2]
  - [s2:2, s4:2]
  - [s3:3, s4:3]
