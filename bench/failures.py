"""`make bench B=failures`: what each kind of failure costs, and how far one controller scales."""

from link_faults import cut_link, silent_link
from restarts import leader_change, restarts
from runner import run_benchmark
from scale import link_event, simulated_start

PARTS = [cut_link, silent_link, restarts, leader_change, simulated_start, link_event]

if __name__ == "__main__":
    run_benchmark(__doc__, PARTS)
