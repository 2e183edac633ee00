# The options of epc-controller.service; `systemctl reload epc-controller` applies changes.
# See /usr/share/doc/epc/docs/deployment.md.

state: /var/lib/epc

# To accept agents from other machines:
# listen: 192.168.0.1:6700
# certs: certs
