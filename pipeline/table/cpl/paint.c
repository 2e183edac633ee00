#include "pipeline/table/cpl/paint.h"

/* In a narrow image, a node that has links is told by its offset: it lies off the grain. */
enum {
    FORKED_OFFSET = ARENA_GRAIN / 2
};

/* No node has this link, as the first cells are reserved. It stands for the first level. */
enum {
    FIRST_LEVEL = 0
};

/* A node or the first level, which decodes the bits from 'depth' to 'end'. */
struct level {
    uint32_t link;
    unsigned depth, end;
};

static struct level level_of(uint32_t link, unsigned depth)
{
    return (struct level){link, depth, depth + link_stride(link)};
}

static uint32_t level_index(struct level level, const uint32_t *key)
{
    return key[level.depth / 32] << level.depth % 32 >> (32 - (level.end - level.depth));
}

static bool is_narrow(const struct painter *painter, uint32_t node)
{
    return node != FIRST_LEVEL && painter->plan->cell_bytes != WIDE;
}

static bool has_links(const struct painter *painter, uint32_t node)
{
    return !is_narrow(painter, node) || link_offset(node) % ARENA_GRAIN == FORKED_OFFSET;
}

/* Valid until the next node is made, which may move the image. */
static uint32_t *link_place(const struct painter *painter, uint32_t node, uint32_t index)
{
    struct image *image = painter->arena->image;

    if (node == FIRST_LEVEL)
        return &image->first[index];
    if (is_narrow(painter, node))
        return narrow_link(image, node, index);
    return (uint32_t *)image->cells + link_offset(node) + index;
}

/* Cells that are not 'live' are out of the readers' reach, and take quicker stores. */
#define STORE_RUN(cells, count, value, live)                                                       \
    do {                                                                                           \
        for (uint32_t i = 0; (live) && i < (count); i++)                                           \
            WRITE_SHARED(&(cells)[i], value);                                                      \
        for (uint32_t i = 0; !(live) && i < (count); i++)                                          \
            (cells)[i] = (value);                                                                  \
    } while (0)

static ALWAYS_INLINE void fill_narrow(const struct image *image, uint32_t from, uint32_t count,
                                      uint32_t value, bool live)
{
    if (image->cell_bytes == 1) {
        uint8_t *cells = (uint8_t *)image->cells + from;

        STORE_RUN(cells, count, (uint8_t)value, live);
    } else {
        uint16_t *cells = (uint16_t *)image->cells + from;

        STORE_RUN(cells, count, (uint16_t)value, live);
    }
}

/* Links go first, since a reader that finds an escape goes on to the link. */
static ALWAYS_INLINE void fill(const struct painter *painter, uint32_t node, uint32_t from,
                               uint32_t to, uint32_t link, bool live)
{
    const struct image *image = painter->arena->image;

    if (has_links(painter, node)) {
        uint32_t *lowest = link_place(painter, node, is_narrow(painter, node) ? to - 1 : from);

        STORE_RUN(lowest, to - from, link, live);
    }
    if (is_narrow(painter, node)) {
        fill_narrow(image, link_offset(node) + from, to - from,
                    link_code(link) == LINK_VALUE ? link_offset(link)
                                                  : narrow_escape(image->cell_bytes),
                    live);
    }
}

static uint32_t whole_grains(size_t cells)
{
    return (uint32_t)(DIV_ROUND_UP(cells, ARENA_GRAIN) * ARENA_GRAIN);
}

/* The piece that a node needs. '*lead' is how far into it the node's offset lies. */
static struct piece piece_for(const struct painter *painter, unsigned code, bool forked,
                              uint32_t *lead)
{
    size_t cells = code == LINK_GUARD ? GUARD_CELLS : (size_t)1 << link_stride(code);

    *lead = 0;
    if (forked)
        *lead = whole_grains(cells * WIDE / painter->plan->cell_bytes) + FORKED_OFFSET;
    return (struct piece){.cells = whole_grains(*lead + cells), .class = 2 * code + forked};
}

static bool make_node(struct painter *painter, unsigned code, bool forked, uint32_t *link)
{
    uint32_t lead;
    struct piece piece = piece_for(painter, code, forked, &lead);

    painter->full = painter->full || !arena_take(painter->arena, &piece);
    if (!painter->full)
        *link = link_make(piece.offset + lead, code);
    return !painter->full;
}

static void retire(const struct painter *painter, uint32_t link)
{
    if (link_code(link) == LINK_VALUE)
        return;

    bool linked = has_links(painter, link);
    uint32_t lead;
    struct piece piece =
        piece_for(painter, link_code(link), linked && is_narrow(painter, link), &lead);
    uint32_t count = link_code(link) == LINK_GUARD ? GUARD_HIT + 1 : 1U << link_stride(link);

    for (uint32_t i = 0; linked && i < count; i++)
        retire(painter, *link_place(painter, link, i));
    piece.offset = link_offset(link) - lead;
    limbo_add_piece(painter->limbo, piece);
}

enum task {
    BUILD,    /* The level is new, and so must be the nodes below it. */
    INHERIT,  /* Only the scope's own value has changed. */
    RECOLOUR, /* Routes have gone, but the nodes made for them must do. */
};

/* One pass over a level's cells in rising order. Each is written once, with its final content. */
struct sweep {
    struct painter *painter;
    struct level level;
    enum task task;
    uint32_t next;
};

static uint32_t build(struct painter *painter, struct scope scope);
static void repaint(struct painter *painter, uint32_t *place, struct scope scope, enum task task);

static inline void sweep_to(struct sweep *sweep, uint32_t to, uint32_t value)
{
    if (sweep->next == to)
        return;
    fill(sweep->painter, sweep->level.link, sweep->next, to, link_make(value, LINK_VALUE),
         sweep->task != BUILD);
    sweep->next = to;
}

/* 'value' is what 'node' inherits. */
static void sweep_subtree(struct sweep *sweep, const struct route_node *node, uint32_t value)
{
    struct painter *painter = sweep->painter;
    struct level level = sweep->level;
    uint32_t from = level_index(level, node->key);
    uint32_t to = from + (1U << (level.end - MIN(node->length, level.end)));

    sweep_to(sweep, from, value);
    if (sweep->task == INHERIT && node->value && node->length <= level.end) {
        sweep->next = to; /* This route hides the change. */
    } else if (node->length >= level.end && node->longest > level.end) {
        struct scope below = routes_scope(painter->routes, node, value, level.end);

        if (sweep->task == BUILD)
            fill(painter, level.link, from, to, build(painter, below), false);
        else
            repaint(painter, link_place(painter, level.link, from), below, sweep->task);
        sweep->next = to;
    } else {
        value = node->value ? node->value : value;
        for (unsigned side = 0; side < 2; side++) {
            if (node->child[side])
                sweep_subtree(sweep, routes_child(painter->routes, node, side), value);
        }
        sweep_to(sweep, to, value);
    }
}

/* Writes the cells of 'level' that 'scope' covers, which begin at 'from'. */
static void sweep_scope(struct painter *painter, struct level level, uint32_t from,
                        struct scope scope, enum task task)
{
    struct sweep sweep = {painter, level, task, from};

    if (scope.top && scope.top->length == scope.depth && scope.depth < level.end) {
        /* Its value is the scope's, so it must not count as hiding the change. */
        for (unsigned side = 0; side < 2; side++)
            sweep_subtree(&sweep, &painter->routes->nodes[scope.top->child[side]], scope.value);
    } else if (scope.top && scope.depth == level.end) {
        repaint(painter, link_place(painter, level.link, from), scope, task);
        return;
    } else if (scope.top) {
        sweep_subtree(&sweep, scope.top, scope.value);
    }
    sweep_to(&sweep, from + (1U << (level.end - scope.depth)), scope.value);
}

/* Returns a link to new nodes for all of 'scope'. */
static uint32_t build(struct painter *painter, struct scope scope)
{
    uint32_t link = link_make(scope.value, LINK_VALUE);

    if (!scope.top)
        return link;
    if (!plan_wants_guard(painter->plan, scope)) {
        unsigned stride = plan_stride(painter->plan, scope);
        bool forked = is_narrow(painter, link) && scope.top->longest > scope.depth + stride;

        if (make_node(painter, LINK_VALUE - stride, forked, &link))
            sweep_scope(painter, level_of(link, scope.depth), 0, scope, BUILD);
    } else if (make_node(painter, LINK_GUARD, false, &link)) {
        uint32_t hit = build(
            painter, routes_scope(painter->routes, scope.top, scope.value, scope.top->length));
        uint32_t *guard = link_place(painter, link, 0);

        guard[GUARD_MISS] = link_make(scope.value, LINK_VALUE);
        guard[GUARD_HIT] = hit;
        guard[GUARD_LENGTH] = scope.top->length;
        for (unsigned word = 0; word < CPL_MAX_WORDS; word++) {
            guard[GUARD_KEY + word] = scope.top->key[word];
            guard[GUARD_MASK + word] = prefix_mask(scope.top->length, word);
        }
    }
    return link;
}

/* Rewrites the values of 'scope' in the nodes that it has. */
static void repaint(struct painter *painter, uint32_t *place, struct scope scope, enum task task)
{
    if (link_code(*place) == LINK_VALUE) {
        WRITE_SHARED(place, link_make(scope.value, LINK_VALUE));
    } else if (link_code(*place) == LINK_GUARD) {
        uint32_t *guard = link_place(painter, *place, 0);

        WRITE_SHARED(&guard[GUARD_MISS], link_make(scope.value, LINK_VALUE));
        repaint(painter, &guard[GUARD_HIT],
                routes_narrow(painter->routes, scope, &guard[GUARD_KEY], guard[GUARD_LENGTH]),
                task);
    } else {
        sweep_scope(painter, level_of(*place, scope.depth), 0, scope, task);
    }
}

static struct level first_level(const struct painter *painter)
{
    return (struct level){FIRST_LEVEL, 0, painter->plan->fir_len};
}

void paint_all(struct painter *painter)
{
    const struct plan *plan = painter->plan;
    struct image header = {
        .fir_len = plan->fir_len,
        .cell_bytes = plan->cell_bytes,
        .key_words = CPL_WORDS(plan->key_bits),
    };
    uint32_t identities = plan->cell_bytes == WIDE ? 0 : plan->max_value + 1;

    arena_init(painter->arena, &header, MAX(identities, 1), plan->cells, plan->max_bytes);
    for (uint32_t value = 0; value < identities; value++)
        fill_narrow(painter->arena->image, value, 1, value, false);
    painter->full = arena_bytes(painter->arena) > plan->max_bytes;
    sweep_scope(painter, first_level(painter), 0, routes_all(painter->routes), BUILD);
}

static bool still_suits(const struct painter *painter, uint32_t link, struct scope scope)
{
    return scope.top && link_code(link) != LINK_VALUE && link_code(link) != LINK_GUARD &&
           plan_keeps_stride(painter->plan, scope, link_stride(link)) &&
           (has_links(painter, link) || scope.top->longest <= scope.depth + link_stride(link));
}

/* Gives a cell new nodes, beside the old ones, and switches to them in one step. */
static void replace(struct painter *painter, uint32_t node, uint32_t index, struct scope scope,
                    bool removed)
{
    uint32_t link = build(painter, scope);
    uint32_t *place = link_place(painter, node, index);

    if (!painter->full) {
        retire(painter, *place);
        fill(painter, node, index, index + 1, link, true);
        return;
    }
    retire(painter, link);
    if (removed) {
        painter->full = false;
        repaint(painter, place, scope, RECOLOUR);
    }
}

void paint_change(struct painter *painter, const struct cpl_prefix *prefix, bool removed)
{
    struct level level = first_level(painter);
    struct scope scope = routes_all(painter->routes);

    while (prefix->length > level.end) {
        uint32_t index = level_index(level, prefix->key);
        uint32_t link = *link_place(painter, level.link, index);

        scope = routes_narrow(painter->routes, scope, prefix->key, level.end);
        if (!still_suits(painter, link, scope)) {
            replace(painter, level.link, index, scope, removed);
            return;
        }
        level = level_of(link, level.end);
    }
    sweep_scope(painter, level, level_index(level, prefix->key),
                routes_narrow(painter->routes, scope, prefix->key, prefix->length), INHERIT);
}
