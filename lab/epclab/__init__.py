"""EPC's lab: emulated networks of epc-agent and epc-host under one controller.

Mininet scripts take their classes from `epclab.nodes`. Nothing is imported here, so that the
commands that only talk to a running lab start quickly.
"""
