/* The pace of a simulated circuit, as JSON for bench/fpga.py.
 * usage: fpga_pace MODEL REPEATS */
#include <inttypes.h>
#include <stdio.h>

#include "tests/rtl/pace.h"

int main(int argc, char **argv)
{
    uint64_t repeats;

    if (argc != 3 || !parse_number(argv[2], 1000, &repeats))
        return 2;
    twin_model = argv[1];

    struct twin *twin = twin_create();
    struct pace pace = pace_measure(twin, repeats);
    printf("{\"width\": %u, \"words\": %" PRIu64 ", \"cycles\": %" PRIu64 ", \"stalls\": %" PRIu64
           ", \"latency\": %" PRIu64 ", \"bytes\": %" PRIu64 "}\n",
           twin->circuit.bus_width, pace.words, pace.cycles, pace.stalls, pace.latency, pace.bytes);
    twin_destroy(twin);
    return 0;
}
