/* Writes one header after another, and asks the real parser where the next one starts. */
#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>

#include "pipeline/bits.h"
#include "pipeline/craft/craft.h"
#include "pipeline/describe.h"
#include "pipeline/hash.h"
#include "pipeline/trace.h"
#include "pipeline/try.h"

#define MIN_FRAME 60 /* A payload of zeros fills it up to this. */
#define MAX_LENGTH_BITS 16
#define MOST_ROOM 8 /* That make_room() adds to a length. */

/* A header whose length and checksum depend on what follows it. Places are in bytes. */
struct sum_rule {
    const char *name;
    uint8_t size;      /* Without options. */
    uint8_t length;    /* 0 if it has none. */
    uint8_t uncounted; /* Bytes that the length leaves out. */
    uint8_t checksum;  /* 0 if it has none. */
    uint8_t protocol;  /* For a pseudo-header; 0 if it has none. */
    uint8_t addresses; /* In an IP header. */
    uint8_t address_size;
};

static const struct sum_rule sum_rules[] = {
    {"ipv4", 20, .length = 2, .checksum = 10, .addresses = 12, .address_size = 4},
    {"ipv6", 40, .length = 4, .uncounted = 40, .addresses = 8, .address_size = 16},
    {"udp", 8, .length = 4, .checksum = 6, .protocol = IPPROTO_UDP},
    {"tcp", 20, .checksum = 16, .protocol = IPPROTO_TCP},
    {"icmp", 4, .checksum = 2},
    {"icmpv6", 4, .checksum = 2, .protocol = IPPROTO_ICMPV6},
};

struct workshop {
    struct recipe recipe;
    struct program *program;
    struct interpreter *machine;
    uint8_t *frame; /* TRACE_MAX_FRAME bytes. */
    struct parsed_header headers[PROGRAM_MAX_SLOTS];
    size_t n_headers;
};

static const struct sum_rule *rule_for(const struct workshop *shop, uint32_t slot)
{
    const Pb__HeaderFormat *format = describe_slot(shop->recipe.program, slot);

    for (size_t i = 0; format && i < ARRAY_SIZE(sum_rules); i++) {
        if (!strcmp(format->name, sum_rules[i].name))
            return &sum_rules[i];
    }
    return NULL;
}

static void parse(struct workshop *shop, size_t size)
{
    shop->n_headers =
        interpreter_parse(shop->machine, shop->program, shop->frame, size, shop->headers);
}

static void put_unless_set(struct workshop *shop, const struct parsed_header *header,
                           uint32_t offset, uint32_t bits, uint64_t value)
{
    if (!craft_find_setting(&shop->recipe, header->slot, offset, bits))
        bits_put(shop->frame + header->start, offset, bits, value);
}

static void put_settings(struct workshop *shop, const struct parsed_header *header, bool defaults)
{
    for (size_t i = 0; i < shop->recipe.n_settings; i++) {
        const struct setting *setting = &shop->recipe.settings[i];

        if (setting->slot == header->slot && setting->is_default == defaults)
            bits_copy(shop->frame + header->start, setting->offset, setting->value,
                      -setting->bits % 8, setting->bits);
    }
}

/* 'exit' may be NULL. */
static void fill(struct workshop *shop, const struct parsed_header *header,
                 const Pb__ParserCase *exit)
{
    const Pb__HeaderFormat *format = describe_slot(shop->recipe.program, header->slot);
    const struct sum_rule *rule = rule_for(shop, header->slot);
    uint8_t *bytes = shop->frame + header->start;

    for (size_t i = 0; format && i < format->n_fields; i++) {
        const Pb__FieldFormat *field = format->fields[i];
        uint32_t bits = MIN(field->bits, 64);

        if (field->usual_value && field->offset + field->bits <= 8 * PROGRAM_PARSE_DEPTH)
            bits_put(bytes, field->offset + field->bits - bits, bits, field->usual_value);
    }
    if (rule && rule->length) /* For now, so that it hides nothing that follows. */
        bits_put(bytes + rule->length, 0, 16, PROGRAM_PARSE_DEPTH);
    put_settings(shop, header, true);
    for (size_t i = 0; exit && i < exit->n_causes; i++)
        bits_put(bytes, exit->causes[i]->field->offset, exit->causes[i]->field->length,
                 exit->causes[i]->value);
    put_settings(shop, header, false);
}

/* A zero often leads on, as to an IPv6 option or another label. Changes a field that nobody has
 * set, and that tells the node's cases apart, so that the frame ends with the header at 'index'. */
static void close_off(struct workshop *shop, size_t index, const Pb__ParserNode *node)
{
    const struct parsed_header header = shop->headers[index];

    for (size_t i = 0; i < node->n_cases; i++) {
        for (size_t j = 0; j < node->cases[i]->n_causes && shop->n_headers > index + 1; j++) {
            const Pb__Field *field = node->cases[i]->causes[j]->field;
            uint8_t *bytes = shop->frame + header.start;

            if (craft_find_setting(&shop->recipe, header.slot, field->offset, field->length))
                return;
            if (bits_get(bytes, field->offset, field->length))
                continue;
            bits_put(bytes, field->offset, field->length, UINT64_MAX);
            parse(shop, TRACE_MAX_FRAME);
            if (shop->n_headers != index + 1) {
                bits_put(bytes, field->offset, field->length, 0);
                parse(shop, TRACE_MAX_FRAME);
            }
        }
    }
}

static size_t end_of(const struct parsed_header *header)
{
    return header->start + header->length;
}

/* Writes the path's header at 'index', and returns whether the parser takes it. */
static bool try_header(struct workshop *shop, size_t index)
{
    const struct hop *hop = &shop->recipe.path[index];
    const struct parsed_header *parsed = &shop->headers[index];
    struct parsed_header header = {.slot = hop->slot};

    /* The parser may have to look into this header before it knows that it comes. */
    parse(shop, TRACE_MAX_FRAME);
    if (shop->n_headers < index || (index && parsed[-1].is_cut_short))
        return false;
    if (index)
        header.start = index < shop->n_headers ? parsed->start : end_of(parsed - 1);
    fill(shop, &header, hop->exit);
    parse(shop, TRACE_MAX_FRAME);
    return index < shop->n_headers && parsed->slot == hop->slot && !parsed->is_cut_short;
}

/* An option comes only if a length in the header before it leaves room. The model does not say
 * which field that is, so each one that nobody has set is raised in turn. */
static bool make_room(struct workshop *shop, size_t index, const struct parsed_header *outer,
                      const uint8_t *original)
{
    const Pb__HeaderFormat *format = describe_slot(shop->recipe.program, outer->slot);

    for (size_t i = 0; format && i < format->n_fields; i++) {
        const Pb__FieldFormat *field = format->fields[i];

        if (field->bits > MAX_LENGTH_BITS || field->offset + field->bits > 8 * outer->length)
            continue;

        uint64_t value = bits_get(original + outer->start, field->offset, field->bits);
        for (uint64_t more = MOST_ROOM; more; more /= 2) {
            memcpy(shop->frame, original, TRACE_MAX_FRAME);
            put_unless_set(shop, outer, field->offset, field->bits, value + more);
            if (value + more <= bits_mask(field->bits) && try_header(shop, index))
                return true;
        }
    }
    return false;
}

static int write_headers(struct workshop *shop, struct epc_error *error)
{
    const struct recipe *recipe = &shop->recipe;
    struct parsed_header outer = {0};
    uint8_t original[TRACE_MAX_FRAME];

    for (size_t i = 0; i < recipe->length; i++) {
        memcpy(original, shop->frame, sizeof original);
        if (!try_header(shop, i) && !(i && make_room(shop, i, &outer, original)))
            return epc_fail(error, -EINVAL, "with these values the parser does not take '%s'",
                            recipe->program->slots[recipe->path[i].slot]);
        outer = shop->headers[i];
    }
    close_off(shop, recipe->length - 1, recipe->path[recipe->length - 1].node);

    /* Those that the values lead on to. */
    for (size_t i = recipe->length; i < shop->n_headers; i++) {
        fill(shop, &shop->headers[i], NULL);
        parse(shop, TRACE_MAX_FRAME);
    }
    shop->n_headers -= shop->headers[shop->n_headers - 1].is_cut_short;
    return 0;
}

static uint16_t sum_of(const uint8_t *bytes, size_t size)
{
    return ~hash_compute(PB__ALGORITHM__ALGORITHM_INTERNET, bytes, size);
}

static uint32_t sum_pseudo_header(const struct workshop *shop, size_t index, uint8_t protocol,
                                  size_t length)
{
    while (protocol && index-- > 0) {
        const struct parsed_header *header = &shop->headers[index];
        const struct sum_rule *ip = rule_for(shop, header->slot);

        if (ip && ip->addresses)
            return sum_of(shop->frame + header->start + ip->addresses, 2 * ip->address_size) +
                   protocol + length;
    }
    return 0;
}

static void finish_header(struct workshop *shop, size_t index, size_t frame_size)
{
    const struct parsed_header *header = &shop->headers[index];
    const struct sum_rule *rule = rule_for(shop, header->slot);
    size_t length = frame_size - header->start;

    if (!rule || header->length < rule->size)
        return;
    if (rule->length)
        put_unless_set(shop, header, 8 * rule->length, 16, length - rule->uncounted);
    if (!rule->checksum)
        return;

    uint32_t sum = sum_of(shop->frame + header->start, rule->addresses ? header->length : length) +
                   sum_pseudo_header(shop, index, rule->protocol, length);
    uint16_t checksum = (0xffff - sum % 0xffff) % 0xffff;
    put_unless_set(shop, header, 8 * rule->checksum, 16,
                   !checksum && rule->protocol == IPPROTO_UDP ? 0xffff : checksum);
}

static int read_settings(struct recipe *recipe, const char *const *settings, size_t n_settings,
                         struct epc_error *error)
{
    for (size_t i = 0; i < n_settings; i++) {
        struct setting *setting = &recipe->settings[recipe->n_settings];
        struct epc_error cause;
        int status = craft_read_setting(recipe->program, settings[i], setting, &cause);

        if (!status)
            recipe->n_settings++;
        else if (!setting->is_default || status != -ENOENT)
            return epc_fail(error, status, "%s", cause.message);
    }
    return 0;
}

static int make(struct workshop *shop, const char *const *settings, size_t n_settings, size_t *size,
                struct epc_error *error)
{
    TRY(read_settings(&shop->recipe, settings, n_settings, error));
    TRY(craft_find_path(&shop->recipe, error));
    TRY(write_headers(shop, error));
    *size = MIN_FRAME;
    for (size_t i = 0; i < shop->n_headers; i++)
        *size = MAX(*size, end_of(&shop->headers[i]));

    /* From the inside out, because a checksum covers what follows. */
    for (size_t i = shop->n_headers; i-- > 0;)
        finish_header(shop, i, *size);
    return 0;
}

int trace_make_frame(struct program *program, const char *const *settings, size_t n_settings,
                     uint8_t frame[TRACE_MAX_FRAME], size_t *size, struct epc_error *error)
{
    struct workshop shop = {
        .recipe = {.program = program->model,
                   .settings = xcalloc(n_settings, sizeof(struct setting))},
        .program = program,
        .machine = interpreter_create(0),
        .frame = memset(frame, 0, TRACE_MAX_FRAME),
    };
    int status = make(&shop, settings, n_settings, size, error);

    interpreter_destroy(shop.machine);
    free(shop.recipe.settings);
    return status;
}
