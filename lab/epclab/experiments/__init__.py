"""`epc-lab experiment`, and the measurements that it shares with `make bench`."""
