#include "apps/topo/held.h"

#include <search.h>
#include <stdlib.h>

static uint64_t within_node(const struct epc_discovery_end *end)
{
    return (uint64_t)end->generation << 16 | (uint64_t)end->port << 8 | end->is_host;
}

/* Evidence begins with its end, so either may be passed. */
static int compare_ends(const void *left, const void *right)
{
    const struct epc_discovery_end *a = left;
    const struct epc_discovery_end *b = right;

    if (a->id != b->id)
        return a->id < b->id ? -1 : 1;
    return (within_node(a) > within_node(b)) - (within_node(a) < within_node(b));
}

struct evidence held_take(struct held *held, const struct epc_discovery_end *end)
{
    struct evidence taken = {.end = *end};

    for (int age = 0; age < 2; age++) {
        struct evidence **slot = tfind(end, &held->trees[age], compare_ends);

        if (slot) {
            struct evidence *evidence = *slot;

            taken = *evidence;
            tdelete(end, &held->trees[age], compare_ends);
            held->counts[age]--;
            free(evidence);
        }
    }
    return taken;
}

struct evidence *held_get(struct held *held, const struct epc_discovery_end *end)
{
    struct evidence taken = held_take(held, end);
    struct evidence *evidence = NULL;

    if (held->counts[0] + held->counts[1] < HELD_MAX)
        evidence = malloc(sizeof *evidence);
    if (!evidence)
        return NULL;
    *evidence = taken;
    if (!tsearch(evidence, &held->trees[0], compare_ends)) {
        free(evidence);
        return NULL;
    }
    held->counts[0]++;
    return evidence;
}

void held_age(struct held *held)
{
    tdestroy(held->trees[1], free);
    *held = (struct held){.trees = {NULL, held->trees[0]}, .counts = {0, held->counts[0]}};
}
