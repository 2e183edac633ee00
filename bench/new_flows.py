"""What a new flow costs with vector addresses, and with a flow in every switch on its way."""

from epclab.experiments.harness import Row, ratios
from epclab.experiments.scof import RIVALS, count_messages, first_packet_ms

DELAY_LENGTH = 9


def messages(quick: bool) -> list[Row]:
    rows = []
    for name in RIVALS:
        for length, cost in count_messages(name, range(3, 14, 10 if quick else 2)).items():
            barriers = cost.pop("BARRIER_REQUEST", 0)
            what = f"for a new flow over {length} switches, {name}"
            rows += [Row(f"messages {what}", [cost.total()], at_most=True,
                         target=4 if name == "SCOF" else length + 2),
                     Row(f"barriers {what}", [barriers])]
    return rows


def first_packet(quick: bool) -> list[Row]:
    delays = first_packet_ms(DELAY_LENGTH, 1 if quick else 9)
    what = f"first-packet delay of a new flow over {DELAY_LENGTH} switches"
    return [Row(f"{what}, against hop by hop", ratios(*delays.values()), "x", 1, at_most=True),
            *(Row(f"{what}, {name}", samples, "ms") for name, samples in delays.items())]
