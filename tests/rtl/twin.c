#include "tests/rtl/twin.h"

#include <event2/event.h>
#include <stdlib.h>

#include "tests/unit/rig.h"

#define MAX_CYCLES 10000000 /* To empty the circuit. */
#define MAX_EDIT 127

const char *twin_model;

struct tally {
    struct datapath_counters counters;
    uint64_t *hits; /* Frames and bytes of each entry. */
    size_t n_hits;
};

static void add_frame(struct twin_frames *list, struct twin_frame frame, const uint8_t *data)
{
    frame.data = memcpy(xmalloc(frame.size + 1), data, frame.size);
    *ARRAY_APPEND(list->frames, list->count) = frame;
}

void twin_forget(struct twin_frames *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->frames[i].data);
    free(list->frames);
    *list = (struct twin_frames){0};
}

static void on_frame(void *context, uint8_t port, const uint8_t *data, size_t size)
{
    struct twin *twin = context;

    add_frame(&twin->seen, (struct twin_frame){.out_port = port, .size = size}, data);
}

static void on_punt(void *context, const struct punt *punt)
{
    struct twin *twin = context;

    add_frame(&twin->seen,
              (struct twin_frame){punt->in_port, TWIN_CPU, punt->kind, punt->table->model->name,
                                  .size = punt->size},
              punt->data);
}

static bool hesitates(void *context, bool is_sink)
{
    struct twin *twin = context;

    return seeded_below(&twin->seed, 100) < (is_sink ? twin->busy_percent : twin->idle_percent);
}

static uint32_t borrowed_read(struct bus *bus, uint32_t address)
{
    struct bus *own = &CONTAINER_OF(bus, struct twin, bus)->model->bus;

    return own->read(own, address);
}

static void borrowed_write(struct bus *bus, uint32_t address, uint32_t value)
{
    struct bus *own = &CONTAINER_OF(bus, struct twin, bus)->model->bus;

    own->write(own, address, value);
}

static void borrowed_close(struct bus *bus UNUSED)
{
}

static void close_driver(struct twin *twin)
{
    if (twin->datapath)
        datapath_fpga.close(twin->datapath);
    if (twin->pipeline) {
        pipeline_destroy(twin->pipeline);
        pipeline_destroy(twin->reference);
    }
    twin->pipeline = twin->reference = NULL;
    twin->datapath = NULL;
}

void twin_power_cycle(struct twin *twin)
{
    struct epc_error error;

    close_driver(twin);
    if (twin->model)
        twin->model->bus.close(&twin->model->bus);
    if (model_open(twin_model, &twin->model, &error))
        fail_msg("%s", error.message);
    twin->model->on_frame = on_frame;
    twin->model->hesitates = hesitates;
    twin->model->context = twin;
}

void twin_restart(struct twin *twin, struct bus *bus)
{
    struct epc_error error;

    close_driver(twin);
    if (fpga_open_bus(&twin->config, bus, &twin->datapath, &error))
        fail_msg("%s", error.message);
}

static void describe_node(struct twin *twin)
{
    static const uint8_t roles[] = {0,
                                    EPC_PORT_TO_HOST,
                                    EPC_PORT_TO_SWITCH,
                                    EPC_PORT_TO_SWITCH,
                                    EPC_PORT_UNTRUSTED,
                                    EPC_PORT_TO_SWITCH,
                                    EPC_PORT_TO_HOST};

    twin->node.id = UINT64_C(0x8000000200000001);
    twin->node.n_ports = TWIN_N_PORTS;
    for (unsigned i = 1; i < TWIN_N_PORTS; i++) {
        bool floods = i != TWIN_OFF_TREE && i != TWIN_UNTRUSTED;

        twin->node.ports[i] = (struct port_record){true, i != TWIN_DOWN, floods, roles[i], 100 + i};
        twin->links[i].mtu = 9000;
    }
}

struct twin *twin_create(void)
{
    struct twin *twin = xcalloc(1, sizeof *twin);
    uint32_t sizes[sizeof twin->circuit / 4];

    twin_power_cycle(twin);
    twin->bus = (struct bus){borrowed_read, borrowed_write, borrowed_close};
    for (unsigned i = 0; i < ARRAY_SIZE(sizes); i++)
        sizes[i] = borrowed_read(&twin->bus, REGISTER_CIRCUIT + 4 * i);
    memcpy(&twin->circuit, sizes, sizeof sizes);
    twin->machine = interpreter_create(0);
    describe_node(twin);
    twin->config = (struct datapath_config){.events = event_base_new(),
                                            .node = &twin->node,
                                            .links = twin->links,
                                            .on_punt = on_punt,
                                            .context = twin};
    twin_restart(twin, &twin->bus);
    return twin;
}

void twin_destroy(struct twin *twin)
{
    close_driver(twin);
    twin->model->bus.close(&twin->model->bus);
    interpreter_destroy(twin->machine);
    event_base_free(twin->config.events);
    twin_forget(&twin->offered);
    twin_forget(&twin->seen);
    free(twin);
}

int twin_load(struct twin *twin, struct program *program, struct epc_error *error)
{
    struct pipeline *pipeline, *reference;

    assert_int_equal(pipeline_create(program, twin->pipeline, &pipeline, error), 0);

    int status = datapath_fpga.prepare(twin->datapath, pipeline, error);
    if (status) {
        pipeline_destroy(pipeline);
        return status;
    }
    datapath_fpga.commit(twin->datapath);
    assert_int_equal(pipeline_create(program, twin->reference, &reference, error), 0);
    if (twin->pipeline) {
        pipeline_destroy(twin->pipeline);
        pipeline_destroy(twin->reference);
    }
    twin->pipeline = pipeline;
    twin->reference = reference;
    return 0;
}

int twin_try_files(struct twin *twin, const char *const *files, struct epc_error *error)
{
    struct program *program;

    if (rig_compile(files, &program, error))
        fail_msg("%s", error->message);

    int status = twin_load(twin, program, error);
    program_unref(program);
    return status;
}

void twin_load_files(struct twin *twin, const char *const *files)
{
    struct epc_error error;

    if (twin_try_files(twin, files, &error))
        fail_msg("%s", error.message);
}

static int insert(struct table *table, const Pb__Entry *message, struct table_entry **entry,
                  struct epc_error *error)
{
    struct table_entry *replaced = NULL;

    assert_int_equal(table_entry_from_message(table, message, entry, error), 0);

    int status = table_insert(table, *entry, &replaced, error);
    free(status ? *entry : replaced);
    return status;
}

int twin_put(struct twin *twin, const Pb__Entry *message, struct epc_error *error)
{
    struct table *table = pipeline_find_table(twin->pipeline, message->table);
    struct table_entry *entry;
    int status = insert(table, message, &entry, error);

    if (status)
        return status;
    status = datapath_fpga.put_entry(twin->datapath, table, entry, error);
    if (!status)
        return insert(&twin->reference->tables[table->index], message, &entry, error);
    table_remove(table, entry);
    free(entry);
    return status;
}

void twin_remove(struct twin *twin, const Pb__Entry *message)
{
    struct table *table = pipeline_find_table(twin->pipeline, message->table);
    struct table *other = &twin->reference->tables[table->index];
    struct table_entry *entry = table_find(table, message), *copy = table_find(other, message);

    if (!entry)
        return;
    table_remove(table, entry);
    table_remove(other, copy);
    assert_int_equal(datapath_fpga.remove_entry(twin->datapath, table, entry, NULL), 0);
    free(entry);
    free(copy);
}

void twin_offer(struct twin *twin, uint8_t port, const uint8_t *data, size_t size)
{
    add_frame(&twin->offered, (struct twin_frame){.in_port = port, .size = size}, data);
}

void twin_drain(struct twin *twin)
{
    for (int i = 0; twin->model->pins.irq || model_has_work(twin->model); i++) {
        assert_true(i < MAX_CYCLES);
        if (twin->model->pins.irq)
            event_base_loop(twin->config.events, EVLOOP_ONCE);
        else
            model_cycle(twin->model);
    }
}

uint64_t twin_drops(struct twin *twin, enum drop_reason reason)
{
    struct datapath_counters counters;

    datapath_fpga.read_counters(twin->datapath, &counters);
    return counters.drops[reason];
}

/* The entries' counters are those of the circuit, or else of the interpreter. */
static void count_hits(struct twin *twin, bool in_circuit, struct tally *tally)
{
    for (size_t i = 0; i < twin->pipeline->n_tables; i++) {
        const struct table *table = &twin->pipeline->tables[i];

        for (const struct table_entry *entry = table_next(table, NULL); entry;
             entry = table_next(table, entry)) {
            Pb__Entry *message = table_entry_to_message(table, entry);
            const struct table_entry *copy = table_find(&twin->reference->tables[i], message);
            uint64_t bytes = copy->bytes;

            *ARRAY_APPEND(tally->hits, tally->n_hits) =
                in_circuit ? datapath_fpga.count_hits(twin->datapath, table, entry, &bytes)
                           : copy->packets;
            *ARRAY_APPEND(tally->hits, tally->n_hits) = bytes;
            free(message);
        }
    }
}

static void expect(struct twin *twin, const struct twin_frame *offered,
                   struct datapath_counters *counters, struct twin_frames *expected)
{
    uint8_t *buffer = xmalloc(PROGRAM_MAX_GROWTH + offered->size);
    struct frame frame = {memcpy(buffer + PROGRAM_MAX_GROWTH, offered->data, offered->size),
                          .size = offered->size};
    struct twin_frame out = {.in_port = offered->in_port};
    size_t before = expected->count;
    struct verdict verdict;

    interpreter_run_frame(twin->machine, twin->reference,
                          &(struct arrival){&twin->node, .in_port = offered->in_port}, &frame,
                          &verdict);
    counters->ports[offered->in_port].rx_packets++;
    counters->ports[offered->in_port].rx_bytes += offered->size;
    out.size = frame.size;
    if (verdict.kind == VERDICT_DROP)
        counters->drops[verdict.drop_reason]++;
    if (verdict.kind == VERDICT_PUNT) {
        out.out_port = TWIN_CPU;
        out.punt = verdict.punt;
        out.table = twin->reference->tables[verdict.table].model->name;
        add_frame(expected, out, frame.data);
        counters->punted++;
    }
    for (out.out_port = 0; out.out_port < TWIN_N_PORTS; out.out_port++) {
        if (verdict.kind == VERDICT_FLOOD
                ? node_floods_to(&twin->node, out.in_port, out.out_port)
                : verdict.kind == VERDICT_OUTPUT && verdict.port == out.out_port) {
            counters->made += expected->count > before;
            counters->ports[out.out_port].tx_packets++;
            counters->ports[out.out_port].tx_bytes += frame.size;
            add_frame(expected, out, frame.data);
        }
    }
    twin->n_delivered += verdict.kind != VERDICT_DROP;
    twin->n_edited +=
        verdict.kind != VERDICT_DROP &&
        (frame.size != offered->size || memcmp(frame.data, offered->data, frame.size) != 0);
    free(buffer);
}

static bool is_same(const struct twin_frame *seen, const struct twin_frame *expected)
{
    if (seen->size != expected->size || memcmp(seen->data, expected->data, seen->size) != 0)
        return false;
    return seen->out_port != TWIN_CPU ||
           (seen->in_port == expected->in_port && seen->punt == expected->punt &&
            !strcmp(seen->table, expected->table));
}

/* It must be the oldest that some lane still owes to its port. */
static void tick_off(const struct twin *twin, const struct twin_frame *seen,
                     struct twin_frames *expected)
{
    bool is_lane_tried[PINS_MAX_LANES] = {0};
    const struct twin_frame *nearest = NULL;

    for (struct twin_frame *frame = expected->frames; frame < expected->frames + expected->count;
         frame++) {
        unsigned lane = frame->in_port % twin->circuit.lanes;

        if (frame->out_port != seen->out_port || is_lane_tried[lane])
            continue;
        if (is_same(seen, frame)) {
            frame->out_port = UINT8_MAX;
            return;
        }
        is_lane_tried[lane] = true;
        nearest = nearest ? nearest : frame;
    }
    if (nearest && nearest->size == seen->size)
        assert_memory_equal(seen->data, nearest->data, seen->size);
    fail_msg("port %u sent %zu bytes, and was to send %zu", seen->out_port, seen->size,
             nearest ? nearest->size : 0);
}

static void run_circuit(struct twin *twin, const struct twin_frame *frames, size_t count)
{
    twin_forget(&twin->seen);
    for (size_t i = 0; i < count; i++)
        model_put(twin->model, frames[i].in_port, frames[i].data, frames[i].size);
    for (twin->entry_cycles = 0; model_has_input(twin->model) && !twin->model->pins.irq;
         twin->entry_cycles++)
        model_cycle(twin->model);
    twin_drain(twin);
}

static bool has_long_chains(const struct twin *twin)
{
    struct plan *plan;

    assert_int_equal(plan_create(twin->pipeline, &twin->circuit, &plan, NULL), 0);

    bool result = plan->parser.after.stages > twin->circuit.parse_stages;
    plan_destroy(plan);
    return result;
}

/* Tries the frames one by one, and leaves out those that are beyond the circuit. */
static void leave_out_deep_frames(struct twin *twin)
{
    struct twin_frames *offered = &twin->offered;
    size_t kept = 0;

    for (size_t i = 0; i < offered->count; i++) {
        uint64_t before = twin_drops(twin, DROP_TOO_LONG);

        run_circuit(twin, &offered->frames[i], 1);
        if (twin_drops(twin, DROP_TOO_LONG) == before) {
            offered->frames[kept++] = offered->frames[i];
            continue;
        }
        assert_true(offered->frames[i].size > MAX_EDIT || has_long_chains(twin));
        twin->n_too_deep++;
        free(offered->frames[i].data);
    }
    offered->count = kept;
}

static void take_tally(struct twin *twin, struct tally *tally)
{
    free(tally->hits);
    *tally = (struct tally){0};
    datapath_fpga.read_counters(twin->datapath, &tally->counters);
    count_hits(twin, true, tally);
}

void twin_compare(struct twin *twin)
{
    struct tally before = {0}, after = {0}, reference_before = {0}, reference_after = {0};
    struct twin_frames expected = {0};

    for (bool is_first = true;; is_first = false) {
        take_tally(twin, &before);
        run_circuit(twin, twin->offered.frames, twin->offered.count);
        take_tally(twin, &after);
        if (!is_first ||
            after.counters.drops[DROP_TOO_LONG] == before.counters.drops[DROP_TOO_LONG])
            break;
        leave_out_deep_frames(twin);
    }

    count_hits(twin, false, &reference_before);
    for (size_t i = 0; i < twin->offered.count; i++)
        expect(twin, &twin->offered.frames[i], &before.counters, &expected);
    count_hits(twin, false, &reference_after);

    for (size_t i = 0; i < PROGRAM_MAX_DROP_REASONS; i++) {
        if (after.counters.drops[i] != before.counters.drops[i])
            fail_msg("drop reason %zu is off by %d", i,
                     (int)(after.counters.drops[i] - before.counters.drops[i]));
    }
    for (size_t i = 0; i < twin->seen.count; i++)
        tick_off(twin, &twin->seen.frames[i], &expected);
    assert_int_equal(twin->seen.count, expected.count);
    assert_memory_equal(&after.counters, &before.counters, sizeof after.counters);
    for (size_t i = 0; i < after.n_hits; i++)
        assert_int_equal(after.hits[i] - before.hits[i],
                         reference_after.hits[i] - reference_before.hits[i]);

    twin->n_compared += twin->offered.count;
    twin_forget(&twin->offered);
    twin_forget(&expected);
    free(before.hits);
    free(after.hits);
    free(reference_before.hits);
    free(reference_after.hits);
}
