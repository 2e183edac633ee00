"""`make bench B=failures`: what each kind of failure costs, and how far one controller scales."""

from link_faults import silent_link
from runner import run_benchmark

PARTS = [
    silent_link,
]

if __name__ == "__main__":
    run_benchmark(__doc__, PARTS)
