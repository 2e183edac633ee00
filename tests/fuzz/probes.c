/* A host and three switches in a loop run the real challenge and discovery. The input damages the
 * frames on their way, adds frames and controller's messages of its own, and moves the clock. */
#include <stdlib.h>

#include "agent/discovery/probe.h"
#include "agent/discovery/trust.h"
#include "tests/fuzz/fuzz.h"

#define N_NODES 4
#define N_PORTS 3
#define MAX_IN_FLIGHT 256
#define MAX_STEPS 256

enum step {
    STEP_DELIVER,
    STEP_DAMAGE,
    STEP_CUT_SHORT,
    STEP_LOSE,
    STEP_FRAME,
    STEP_MESSAGE,
    STEP_WAIT,
    STEP_LINK,
    STEP_FORGE,
    N_STEPS,
};

struct node {
    struct trust *trust;
    struct discovery *discovery;
    uint32_t generations[N_PORTS + 1];
    unsigned n_reports; /* Not yet acknowledged. */
};

struct end {
    unsigned node;
    uint8_t port;
};

struct frame {
    struct end to;
    uint8_t *data; /* Of just its size, so that the sanitizers see any access outside it. */
    size_t size;
};

static const struct end cables[][2] = {
    {{0, 1}, {1, 1}}, {{1, 2}, {2, 1}}, {{2, 2}, {3, 1}}, {{3, 2}, {1, 3}}, {{2, 3}, {3, 3}}};

static struct world {
    struct node nodes[N_NODES];
    struct frame in_flight[MAX_IN_FLIGHT];
    size_t first, last;
    uint64_t now;
    unsigned random;
    bool tags_pass;
} world;

/* No fuzzer finds a tag. This lets it speak as a neighbour that holds the key. */
/* NOLINTBEGIN(bugprone-reserved-identifier) */
int __wrap_CRYPTO_memcmp(const void *a, const void *b, size_t size);
int __wrap_CRYPTO_memcmp(const void *a, const void *b, size_t size)
{
    return world.tags_pass ? 0 : memcmp(a, b, size);
}
/* NOLINTEND(bugprone-reserved-identifier) */

static void send_frame(void *context, uint8_t port, const uint8_t *data, size_t size)
{
    unsigned node = (struct node *)context - world.nodes;

    for (size_t i = 0; i < 2 * ARRAY_SIZE(cables); i++) {
        const struct end *from = &cables[i / 2][i % 2];

        if (from->node == node && from->port == port && world.last - world.first < MAX_IN_FLIGHT)
            world.in_flight[world.last++ % MAX_IN_FLIGHT] =
                (struct frame){cables[i / 2][!(i % 2)], xmemdup(data, size), size};
    }
}

static void send_message(void *node, const uint8_t *data UNUSED, size_t size UNUSED)
{
    ((struct node *)node)->n_reports++;
}

static void make_random(void *node UNUSED, void *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        ((uint8_t *)bytes)[i] = rand_r(&world.random);
}

static void on_trust_changed(void *context, uint8_t port, const struct trust_result *result)
{
    struct node *node = context;

    if (node->generations[port] != result->generation)
        discovery_set_port(node->discovery, port, result->generation, world.now);
    node->generations[port] = result->generation;
}

static void tell(struct node *node, enum epc_discovery_type type)
{
    static struct epc_discovery_message message = {.settings = EPC_DISCOVERY_DEFAULTS};
    uint8_t data[EPC_DISCOVERY_MAX_SIZE];

    message.type = type;
    discovery_receive_message(node->discovery, data, epc_discovery_encode(&message, data),
                              world.now);
}

static void run(struct node *node)
{
    for (unsigned count = node->n_reports; count; count--, node->n_reports--)
        tell(node, EPC_DISCOVERY_ACK);
    trust_run(node->trust, world.now);
    discovery_run(node->discovery, world.now);
}

/* Takes over the frame. */
static void deliver(struct frame frame)
{
    struct node *node = &world.nodes[frame.to.node];

    if (!trust_receive_frame(node->trust, frame.to.port, frame.data, frame.size, world.now))
        discovery_receive_frame(node->discovery, frame.to.port, frame.data, frame.size, world.now);
    run(node);
    free(frame.data);
}

static bool take_next(struct frame *frame)
{
    if (world.first == world.last)
        return false;
    *frame = world.in_flight[world.first++ % MAX_IN_FLIGHT];
    return true;
}

static void set_link(struct end end, bool up, uint32_t mtu)
{
    trust_set_link(world.nodes[end.node].trust, end.port,
                   &(struct trust_link){.up = up, .safe_mtu = 1500, .mtu = mtu}, world.now);
}

static void start_node(unsigned index)
{
    struct node *node = &world.nodes[index];
    unsigned n_ports = index ? N_PORTS : 1;

    node->discovery = discovery_create(&(struct discovery_config){.is_host = !index,
                                                                  .id = index + 1,
                                                                  .n_ports = n_ports,
                                                                  .seed = index + 1,
                                                                  .send_frame = send_frame,
                                                                  .send_message = send_message,
                                                                  .context = node});
    node->trust = trust_create(&(struct trust_config){.is_host = !index,
                                                      .id = index + 1,
                                                      .n_ports = n_ports,
                                                      .random = make_random,
                                                      .send_frame = send_frame,
                                                      .changed = on_trust_changed,
                                                      .context = node});
    trust_set_key(node->trust, (const uint8_t[TRUST_KEY_SIZE]){1}, world.now);
    for (unsigned port = 1; port <= n_ports; port++)
        set_link((struct end){index, port}, true, 1500);
    tell(node, EPC_DISCOVERY_START);
}

static struct frame read_frame(struct wire_reader *input, struct end to, size_t size)
{
    struct frame frame = {to, xmalloc(size), size};

    wire_get_bytes(input, frame.data, size);
    return frame;
}

static void damage_next(struct wire_reader *input, enum step step, unsigned place)
{
    struct frame frame;

    if (!take_next(&frame))
        return;
    place %= frame.size;
    if (step == STEP_DAMAGE) {
        size_t count = wire_get(input, 1) % 8 + 1;

        wire_get_bytes(input, frame.data + place, MIN(count, frame.size - place));
    } else {
        frame.size = step == STEP_LOSE ? 1 : place + 1;
        frame.data = xreallocarray(frame.data, frame.size, 1);
    }
    deliver(frame);
}

static void take_step(struct wire_reader *input)
{
    unsigned first = wire_get(input, 1);
    unsigned number = wire_get(input, 1);
    size_t side = first / N_STEPS % (2 * ARRAY_SIZE(cables));
    struct end end = cables[side / 2][side % 2];
    struct frame frame;

    switch (first % N_STEPS) {
    case STEP_DELIVER:
        while (number-- && take_next(&frame))
            deliver(frame);
        break;
    case STEP_FRAME:
        deliver(read_frame(input, end, number + 1));
        break;
    case STEP_MESSAGE:
        frame = read_frame(input, end, number % 32 + 1);
        discovery_receive_message(world.nodes[end.node].discovery, frame.data, frame.size,
                                  world.now);
        free(frame.data);
        break;
    case STEP_WAIT:
        world.now += (uint64_t)number * number / 8;
        for (unsigned i = 0; i < N_NODES; i++)
            run(&world.nodes[i]);
        break;
    case STEP_LINK:
        set_link(end, number % 2, 1500 + number / 2);
        break;
    case STEP_FORGE:
        world.tags_pass = number % 2;
        break;
    default:
        damage_next(input, first % N_STEPS, number);
    }
}

/* What the decoder accepts, the encoder can write, and that is accepted again. */
static void decode_alone(const uint8_t *data, size_t size)
{
    uint8_t frame[PROBE_MAX_SIZE];
    struct probe probe;

    if (!probe_decode(data, size, &probe) &&
        probe_decode(frame, probe_encode(&probe, 1, frame), &probe))
        fuzz_fail("a probe does not survive being passed on");
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct wire_reader input = {.data = data, .size = size};

    decode_alone(data, size);
    world = (struct world){.now = 1000, .random = 1};
    for (unsigned i = 0; i < N_NODES; i++)
        start_node(i);
    for (unsigned count = 0; count < MAX_STEPS && input.position < size && !input.overrun; count++)
        take_step(&input);
    for (struct frame frame; take_next(&frame);)
        free(frame.data);
    for (unsigned i = 0; i < N_NODES; i++) {
        trust_destroy(world.nodes[i].trust);
        discovery_destroy(world.nodes[i].discovery);
    }
    return 0;
}
