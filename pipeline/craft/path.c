/* A breadth-first search through the parser. A state is a node and the set of named headers that
 * have been passed, that node's included. */
#include <stdlib.h>

#include "pipeline/bits.h"
#include "pipeline/craft/craft.h"
#include "pipeline/try.h"

struct visit {
    uint32_t node;
    uint32_t passed;
    uint32_t slot;
    uint32_t length;
    uint32_t cost;
    size_t previous;
    const Pb__ParserCase *entrance;
};

struct search {
    const struct recipe *recipe;
    uint32_t named[CRAFT_MAX_NAMED];
    size_t n_named;
    struct visit *visits;
    size_t n_visits;
    uint32_t *places; /* For each state, 1 more than the index of its visit. */
};

static int find_named(const struct search *search, uint32_t slot)
{
    for (size_t i = 0; i < search->n_named; i++) {
        if (search->named[i] == slot)
            return i;
    }
    return -1;
}

/* To name a header in a stack is to ask for those before it too. */
static int name_slot(struct search *search, uint32_t slot, struct epc_error *error)
{
    const Pb__Program *program = search->recipe->program;
    uint32_t first = slot;

    for (size_t i = 0; i < program->n_parser; i++) {
        if (slot - program->parser[i]->slot <= program->parser[i]->repeats)
            first = program->parser[i]->slot;
    }
    for (; first <= slot; first++) {
        if (find_named(search, first) >= 0)
            continue;
        if (search->n_named == CRAFT_MAX_NAMED)
            return epc_fail(error, -E2BIG, "at most %d headers can be named", CRAFT_MAX_NAMED);
        search->named[search->n_named++] = first;
    }
    return 0;
}

static uint32_t cost_of(const struct recipe *recipe, uint32_t slot)
{
    size_t i = 0;

    while (i < recipe->n_settings &&
           !(recipe->settings[i].is_default && recipe->settings[i].slot == slot))
        i++;
    return i;
}

static bool has_filled(const struct search *search, const struct visit *visit, uint32_t slot)
{
    for (; visit->length; visit = &search->visits[visit->previous]) {
        if (visit->slot == slot)
            return true;
    }
    return false;
}

static void go_to(struct search *search, size_t from, uint32_t index,
                  const Pb__ParserCase *entrance)
{
    const Pb__ParserNode *node = search->recipe->program->parser[index];
    const struct visit *last = &search->visits[from];
    struct visit visit = {index,      last->passed, node->slot, last->length + 1,
                          last->cost, from,         entrance};

    while (has_filled(search, last, visit.slot))
        visit.slot++;
    if (visit.slot > node->slot + node->repeats || visit.length > CRAFT_MAX_PATH)
        return;

    int named = find_named(search, visit.slot);
    if (named >= 0)
        visit.passed |= 1u << named;
    visit.cost += cost_of(search->recipe, visit.slot);

    uint32_t *place = &search->places[(size_t)index << search->n_named | visit.passed];
    if (!*place) {
        *ARRAY_APPEND(search->visits, search->n_visits) = visit;
        *place = search->n_visits;
    } else if (visit.length == search->visits[*place - 1].length &&
               visit.cost < search->visits[*place - 1].cost) {
        search->visits[*place - 1] = visit;
    }
}

static bool is_contradicted(const struct recipe *recipe, uint32_t slot,
                            const Pb__ParserCase *choice)
{
    for (size_t i = 0; i < choice->n_causes; i++) {
        const Pb__Field *field = choice->causes[i]->field;
        const struct setting *setting =
            craft_find_setting(recipe, slot, field->offset, field->length);

        /* A case with a mask has more values than its cause. The parser will judge those. */
        if (setting && setting->offset == field->offset && setting->bits == field->length &&
            (unsigned)__builtin_popcountll(choice->mask) >= field->length &&
            bits_get(setting->value, -setting->bits % 8, setting->bits) != choice->causes[i]->value)
            return true;
    }
    return false;
}

/* The index of the visit that ends the best path, or 0 if there is none. */
static size_t explore(struct search *search)
{
    const Pb__Program *program = search->recipe->program;
    size_t best = 0;

    ARRAY_APPEND(search->visits, search->n_visits);
    go_to(search, 0, 0, NULL);
    for (size_t i = 1; i < search->n_visits; i++) {
        const struct visit visit = search->visits[i];
        const Pb__ParserNode *node = program->parser[visit.node];

        if (best && visit.length > search->visits[best].length)
            break;
        if (visit.passed == bits_mask(search->n_named) &&
            (!best || visit.cost < search->visits[best].cost))
            best = i;
        for (size_t j = 0; j < node->n_cases; j++) {
            if (!is_contradicted(search->recipe, visit.slot, node->cases[j]))
                go_to(search, i, node->cases[j]->next, node->cases[j]);
        }
    }
    return best;
}

int craft_find_path(struct recipe *recipe, struct epc_error *error)
{
    struct search search = {.recipe = recipe};
    const Pb__ParserCase *exit = NULL;

    for (size_t i = 0; i < recipe->n_settings; i++) {
        if (!recipe->settings[i].is_default)
            TRY(name_slot(&search, recipe->settings[i].slot, error));
    }
    if (!recipe->program->n_parser)
        return epc_fail(error, -EINVAL, "the pipeline parses no header");
    search.places = xcalloc(recipe->program->n_parser << search.n_named, sizeof *search.places);

    size_t end = explore(&search);
    recipe->length = search.visits[end].length;
    for (const struct visit *visit = &search.visits[end]; visit->length;
         visit = &search.visits[visit->previous]) {
        recipe->path[visit->length - 1] =
            (struct hop){recipe->program->parser[visit->node], exit, visit->slot};
        exit = visit->entrance;
    }
    free(search.visits);
    free(search.places);
    return end ? 0
               : epc_fail(error, -EINVAL, "no frame has all of these headers with these values");
}
