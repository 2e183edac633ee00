#include "pipeline/table/cpl/plan.h"

#include <unistd.h>

#include "pipeline/table/cpl/image.h"

enum {
    /* Fewer routes than this stay in the cache in any shape, so they get the most frugal one. */
    SMALL_TABLE = 1024,
    SMALL_SLACK = 3,
    LARGE_SLACK = 8,
    MAX_STRIDE = 16,
    /* Any change below a guard rebuilds all that is there. */
    MAX_GUARDED_ROUTES = 16,
    /* Few IPv4 routes are longer, so a node that went past it would be mostly repeats. */
    IPV4_USUAL_LENGTH = 24,
    /* A narrow image has no guards, and spends hundreds of cells on each longer route. */
    MAX_NARROW_LONG_ROUTES = 1 << 16,
    LENGTHS_PER_PASS = 4,
    USUAL_CACHE_BYTES = 512 << 10,
};

static unsigned log2_floor(size_t number)
{
    return 63 - (unsigned)__builtin_clzll(number | 1);
}

/* Routes crowd at these lengths, so a node ends at the next one if it can. */
static unsigned next_boundary(const struct plan *plan, unsigned depth)
{
    if (plan->key_bits <= 32)
        return depth < IPV4_USUAL_LENGTH ? IPV4_USUAL_LENGTH : 32;
    return depth / MAX_STRIDE * MAX_STRIDE + MAX_STRIDE;
}

static unsigned slack_at(const struct plan *plan, unsigned depth)
{
    bool is_rare = plan->cell_bytes == WIDE && plan->key_bits <= 32 && depth >= IPV4_USUAL_LENGTH;

    return is_rare ? SMALL_SLACK : plan->slack;
}

unsigned plan_stride(const struct plan *plan, struct scope scope)
{
    if (plan->plain)
        return plan->key_bits - scope.depth;

    unsigned wanted = MIN(scope.top->longest, next_boundary(plan, scope.depth)) - scope.depth;
    unsigned affordable =
        MIN(log2_floor(scope.top->weight) + slack_at(plan, scope.depth), MAX_STRIDE);

    if (wanted <= affordable)
        return wanted;

    /* Where it takes several nodes, equal ones cost least. */
    return DIV_ROUND_UP(wanted, DIV_ROUND_UP(wanted, affordable));
}

bool plan_wants_guard(const struct plan *plan, struct scope scope)
{
    return plan->cell_bytes == WIDE && scope.top->weight <= MAX_GUARDED_ROUTES &&
           scope.top->length > scope.depth + slack_at(plan, scope.depth);
}

bool plan_keeps_stride(const struct plan *plan, struct scope scope, unsigned stride)
{
    size_t weight = scope.top->weight;

    if (plan->plain || weight <= MAX_GUARDED_ROUTES)
        return !plan_wants_guard(plan, scope) && stride == plan_stride(plan, scope);
    return stride >= plan_stride(plan, scope) &&
           stride <= log2_floor(weight) + slack_at(plan, scope.depth) + 1;
}

bool plan_is_stale(const struct plan *plan, const struct routes *routes)
{
    return routes->count > 2 * plan->routes || routes->count < plan->routes / 4;
}

/* More slack means fewer levels. The largest tables of long keys must do with less, to fit. */
static unsigned choose_slack(const struct cpl_config *config, size_t routes)
{
    unsigned slack = routes < SMALL_TABLE ? SMALL_SLACK : LARGE_SLACK;

    while (config->key_bits > 32 && slack > SMALL_SLACK && routes << slack > IMAGE_MAX_CELLS / 4)
        slack--;
    return slack;
}

static void choose_cells(struct plan *plan, const struct routes *routes)
{
    uint32_t largest = 0;
    size_t long_routes = 0;

    for (const struct route_node *node = routes->nodes; node < routes->nodes + routes->n_nodes;
         node++) {
        largest = MAX(largest, node->value);
        long_routes += node->length > IPV4_USUAL_LENGTH && node->value;
    }

    bool narrow = plan->key_bits <= 32 && plan->routes >= SMALL_TABLE &&
                  long_routes <= MAX_NARROW_LONG_ROUTES;
    if (plan->plain)
        plan->cell_bytes = 2;
    else if (narrow && largest < narrow_escape(2))
        plan->cell_bytes = largest < narrow_escape(1) ? 1 : 2;
    else
        plan->cell_bytes = WIDE;

    /* Each value that a narrow image can hold costs a cell. */
    plan->max_value = plan->cell_bytes == WIDE ? CPL_MAX_VALUE
                                               : MIN(MAX(2 * largest, narrow_escape(1)),
                                                     narrow_escape(plan->cell_bytes) - 1);
}

/* Adds to cells[n], for each n from 'from' to 'to', the second level under a first of n bits. */
static void count_cells(const struct plan *plan, const struct routes *routes,
                        const struct route_node *node, unsigned from, unsigned to, size_t *cells)
{
    for (; from <= to && from <= node->length && from < node->longest; from++) {
        struct scope scope = {node, CPL_MISS, from};

        cells[from] +=
            plan_wants_guard(plan, scope) ? GUARD_CELLS : (size_t)1 << plan_stride(plan, scope);
    }
    for (unsigned side = 0; side < 2 && from <= to; side++) {
        if (node->child[side])
            count_cells(plan, routes, routes_child(routes, node, side), from, to, cells);
    }
}

static size_t cache_bytes(void)
{
    long bytes = sysconf(_SC_LEVEL2_CACHE_SIZE);

    return bytes > 0 ? (size_t)bytes : USUAL_CACHE_BYTES;
}

/* Every lookup reads the first level, so it is as long as the routes justify and half of the
 * core's own cache holds. It is longer still where that makes the whole image much smaller. */
static void choose_fir_len(struct plan *plan, const struct routes *routes, unsigned by_hand)
{
    size_t cells[CPL_MAX_FIR_LEN + 1] = {0};
    unsigned cached = log2_floor(cache_bytes() / 2 / sizeof(uint32_t));
    unsigned to = MIN(plan->key_bits, CPL_MAX_FIR_LEN);
    unsigned from = MIN(MIN(log2_floor(plan->routes) + plan->slack - 2, cached), to);
    size_t best = SIZE_MAX;

    if (plan->plain && from + CPL_MAX_PLAIN_STRIDE < plan->key_bits)
        from = plan->key_bits - CPL_MAX_PLAIN_STRIDE;
    if (by_hand)
        from = to = by_hand;
    else if (plan->key_bits > 32)
        from = to = MIN(from, MAX_STRIDE);
    for (unsigned length = from; length <= to && sizeof(uint32_t) << length < best; length++) {
        /* A pass costs less the sooner it ends, and the longest lengths are seldom reached. */
        if ((length - from) % LENGTHS_PER_PASS == 0)
            count_cells(plan, routes, routes->nodes, length, MIN(length + LENGTHS_PER_PASS - 1, to),
                        cells);

        size_t bytes = (sizeof(uint32_t) << length) + cells[length] * plan->cell_bytes;

        if (bytes < best - best / 8) {
            best = bytes;
            plan->fir_len = length;
            plan->cells = cells[length];
        }
    }

    /* Room for further levels and for updates. Untouched pages of a large image cost nothing. */
    plan->cells *= plan->key_bits > 32 && plan->routes >= SMALL_TABLE ? 8 : 2;
}

struct plan plan_make(const struct cpl_config *config, const struct routes *routes)
{
    struct plan plan = {
        .key_bits = config->key_bits,
        .plain = config->plain,
        .slack = choose_slack(config, routes->count),
        .routes = routes->count,
        .max_bytes = config->max_bytes ? config->max_bytes : SIZE_MAX,
    };

    choose_cells(&plan, routes);
    choose_fir_len(&plan, routes, config->fir_len);
    return plan;
}
