#include "tests/rtl/pace.h"

#include "tests/rtl/seven.h"

#define SHORTEST 64
#define LONGEST 1518
#define IN_PORT TWIN_TO_HOST

static uint64_t time_one_frame(struct twin *twin)
{
    uint64_t start = twin->model->cycles;
    uint8_t frame[SHORTEST];

    seven_frame(0, frame, sizeof frame);
    twin_forget(&twin->seen);
    model_put(twin->model, IN_PORT, frame, sizeof frame);
    while (!twin->seen.count && model_has_work(twin->model))
        model_cycle(twin->model);
    assert_int_equal(twin->seen.count, 1);

    uint64_t cycles = twin->model->cycles - start;
    twin_drain(twin);
    return cycles;
}

struct pace pace_measure(struct twin *twin, unsigned repeats)
{
    struct program *program = seven_program();
    struct model *model = twin->model;
    struct epc_error error;
    uint8_t frame[LONGEST];

    if (twin_load(twin, program, &error))
        fail_msg("%s", error.message);
    program_unref(program);

    struct pace pace = {.latency = time_one_frame(twin), .stalls = -model->stalls};
    /* The longest first, so that the shortest arrive behind the largest backlog. */
    for (size_t size = LONGEST; size >= SHORTEST; size--) {
        for (unsigned i = 0; i < repeats; i++) {
            seven_frame((size + i) % SEVEN_N_FRAMES, frame, size);
            twin_offer(twin, IN_PORT, frame, size);
            pace.bytes += size;
            pace.words += DIV_ROUND_UP(8 * size, twin->circuit.bus_width);
        }
    }
    twin_compare(twin);
    assert_int_equal(twin->seen.count, repeats * (LONGEST - SHORTEST + 1));
    pace.stalls += model->stalls;
    pace.cycles = twin->entry_cycles;
    return pace;
}
