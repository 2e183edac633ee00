#include "apps/router/route_text.h"

#include <errno.h>
#include <string.h>
#include <strings.h>

#define SEPARATORS " \t,;\"" /* So that a spreadsheet's columns are words too. */
#define BYTE_ORDER_MARK "\xef\xbb\xbf"

static const char *const kinds[] = {"unicast", "blackhole", "unreachable", "prohibit", NULL};

/* What `ip route` prints, and a router of ours has no use for. */
static const char *const skipped_kinds[] = {"local", "broadcast", "multicast", "anycast",
                                            "throw", "nat",       NULL};
static const char *const idle_flags[] = {"onlink",     "linkdown", "dead",      "offload", "trap",
                                         "rt_offload", "rt_trap",  "pervasive", "notify",  NULL};
static const char *const idle_keys[] = {
    "scope",    "src",      "expires",    "mtu",     "advmss",   "realm",    "realms", "nhid",
    "hoplimit", "error",    "initcwnd",   "congctl", "initrwnd", "rtt",      "rttvar", "window",
    "cwnd",     "ssthresh", "reordering", "rto_min", "features", "quickack", NULL};

/* The route that is being read. `nexthop` lines may follow its first. */
struct draft {
    unsigned line; /* 0 if there is none. */
    struct prefix prefix;
    struct target target;
    uint32_t metric;
    uint32_t origin_as;
    bool has_as;
    bool is_default;
    bool shows_ipv6;
    bool is_skipped;
};

struct reader {
    struct route_list *list;
    struct draft draft;
    unsigned line; /* That an error is about. */
    char *rest;    /* Of the line. */
    struct epc_error *error;
};

#define FAIL(reader, ...) epc_fail((reader)->error, -EINVAL, __VA_ARGS__)

const char *target_kind_name(enum target_kind kind)
{
    return kind == TARGET_LOCAL ? "local" : kinds[kind];
}

struct route_list route_list_create(void)
{
    return (struct route_list){
        .routes = RECORDS_OF(struct listed_route, prefix),
        .targets = {.size = sizeof(struct target), .key_size = sizeof(struct target)},
    };
}

void route_list_destroy(struct route_list *list)
{
    records_clear(&list->routes);
    records_clear(&list->targets);
}

static bool is(const char *word, const char *keyword)
{
    return word && !strcasecmp(word, keyword);
}

/* Its index, or -1. */
static int find_word(const char *word, const char *const *words)
{
    for (int i = 0; *word > '9' && words[i]; i++) {
        if (is(word, words[i]))
            return i;
    }
    return -1;
}

static char *next_word(struct reader *reader)
{
    return strtok_r(NULL, SEPARATORS, &reader->rest);
}

static int begin_gateway(struct reader *reader)
{
    struct target *target = &reader->draft.target;

    if (target->n_gateways == TARGET_MAX_GATEWAYS)
        return FAIL(reader, "a route has at most %d next hops", TARGET_MAX_GATEWAYS);
    target->gateways[target->n_gateways++].weight = 1;
    return 0;
}

static struct gateway *current_gateway(struct reader *reader)
{
    struct target *target = &reader->draft.target;

    if (!target->n_gateways)
        begin_gateway(reader);
    return &target->gateways[target->n_gateways - 1];
}

static int read_gateway(struct reader *reader, const char *word)
{
    struct epc_address address;

    if (!ip_parse(word, &address))
        return FAIL(reader,
                    "'%.60s' is not a next hop's address, nor a word such as via, port, "
                    "weight or blackhole",
                    word);
    if (!ip_is_unicast(&address))
        return FAIL(reader, "%s cannot be a next hop; for a link with none, write `port N`", word);
    if (current_gateway(reader)->address.size && begin_gateway(reader))
        return -EINVAL;
    current_gateway(reader)->address = address;
    return 0;
}

static int read_number(struct reader *reader, const char *key, const char *text, uint32_t min,
                       uint32_t max, uint32_t *number)
{
    if (!decimal_parse(text, max, number) || *number < min)
        return FAIL(reader, "`%s` takes a number from %u to %u, not '%.60s'", key, min, max, text);
    return 0;
}

static int read_port(struct reader *reader, const char *key, const char *value)
{
    const struct gateway *before = current_gateway(reader);

    if ((before->port || *before->device) && begin_gateway(reader))
        return -EINVAL;
    if (is(key, "port"))
        return read_number(reader, key, value, 1, UINT32_MAX, &current_gateway(reader)->port);
    if (strlen(value) >= IF_NAMESIZE)
        return FAIL(reader, "'%.60s' is too long for an interface's name", value);
    strncpy(current_gateway(reader)->device, value, IF_NAMESIZE);
    return 0;
}

static int read_pair(struct reader *reader, const char *key, const char *value)
{
    struct draft *draft = &reader->draft;
    uint32_t weight;

    if (is(key, "via"))
        return read_gateway(reader, value);
    if (is(key, "metric"))
        return read_number(reader, key, value, 0, UINT32_MAX, &draft->metric);
    if (is(key, "port") || is(key, "dev"))
        return read_port(reader, key, value);
    if (is(key, "weight")) {
        if (read_number(reader, key, value, 1, TARGET_MAX_WEIGHT, &weight))
            return -EINVAL;
        current_gateway(reader)->weight = weight;
    }
    draft->shows_ipv6 |= is(key, "pref");
    draft->is_skipped |=
        (is(key, "proto") && is(value, "kernel")) || (is(key, "table") && !is(value, "main"));
    return 0;
}

static int read_word(struct reader *reader, const char *word)
{
    static const char *const keys[] = {"via",    "dev",  "proto", "metric", "port",
                                       "weight", "pref", "table", NULL};
    struct draft *draft = &reader->draft;
    int kind = find_word(word, kinds);

    if (find_word(word, keys) >= 0 || find_word(word, idle_keys) >= 0) {
        const char *value = next_word(reader);

        if (is(value, "inet") || is(value, "inet6") || is(value, "lock"))
            value = next_word(reader);
        return value ? read_pair(reader, word, value) : FAIL(reader, "`%s` needs a value", word);
    }
    if (is(word, "nexthop"))
        return begin_gateway(reader);
    if (kind >= 0)
        draft->target.kind = kind;
    else if (!draft->target.n_gateways && !draft->has_as &&
             decimal_parse(word + (strncasecmp(word, "AS", 2) ? 0 : 2), UINT32_MAX,
                           &draft->origin_as))
        draft->has_as = true;
    else if (find_word(word, idle_flags) < 0)
        return read_gateway(reader, word);
    return 0;
}

static int read_prefix(struct reader *reader, const char *word)
{
    struct draft *draft = &reader->draft;
    int kind = find_word(word, kinds);

    draft->is_skipped = find_word(word, skipped_kinds) >= 0;
    if (kind >= 0 || draft->is_skipped) {
        draft->target.kind = kind >= 0 ? kind : 0;
        word = next_word(reader);
    }
    if (!word)
        return FAIL(reader, "the prefix is missing");
    draft->is_default = is(word, "default");
    if (prefix_parse(draft->is_default ? "0.0.0.0/0" : word, &draft->prefix, reader->error))
        return -EINVAL;

    struct prefix clean = prefix_of(&draft->prefix.address, draft->prefix.length);
    if (!ip_equal(&clean.address, &draft->prefix.address))
        return FAIL(reader, "%s has host bits set; write %s", word, prefix_format(&clean).text);
    return 0;
}

/* An AS keeps one next hop, which is of the route's family if there is such a one. */
static int take_fallback(struct reader *reader)
{
    const struct route_list *list = reader->list;
    const struct draft *draft = &reader->draft;
    size_t n_alike = 0;

    if (!list->n_fallbacks || (list->wants_as_numbers && !draft->has_as))
        return FAIL(reader, "%s has no next hop; give one%s", prefix_format(&draft->prefix).text,
                    draft->has_as ? " as `port N`, or for an AS number with --via ADDRESS" : "");
    for (size_t i = 0; i < list->n_fallbacks; i++)
        n_alike += list->fallbacks[i].size == draft->prefix.address.size;

    size_t turn = draft->origin_as % (n_alike ? n_alike : list->n_fallbacks);
    const struct epc_address *fallback = list->fallbacks;
    while ((n_alike && fallback->size != draft->prefix.address.size) || turn--)
        fallback++;
    current_gateway(reader)->address = *fallback;
    return 0;
}

static int complete_target(struct reader *reader)
{
    struct target *target = &reader->draft.target;

    if (reader->draft.has_as && target->n_gateways)
        return FAIL(reader, "write PREFIX/LENGTH, and then an AS number or next hops, not both");
    if (target->kind != TARGET_GATEWAYS && target->gateways[0].address.size)
        return FAIL(reader, "a route that is %s has no next hop", kinds[target->kind]);
    if (reader->list->wants_only_prefixes || target->kind != TARGET_GATEWAYS) {
        *target = (struct target){.kind = target->kind};
        return 0;
    }
    if (!target->n_gateways && take_fallback(reader))
        return -EINVAL;
    for (size_t i = 0; i < target->n_gateways; i++) {
        const struct gateway *gateway = &target->gateways[i];

        if (gateway->port || *gateway->device)
            continue;
        if (!gateway->address.size)
            return FAIL(reader, "a next hop needs an address or a port");
        if (ip_is_link_local(&gateway->address))
            return FAIL(reader, "%s is link-local, so it needs `port N` or `dev NAME`",
                        ip_format(&gateway->address).text);
    }
    return 0;
}

/* The same prefix and metric again: the next hops add up. */
static int merge(struct reader *reader, const struct target *earlier)
{
    struct target *merged = &reader->draft.target;
    const struct target later = *merged;

    if (earlier->kind != later.kind && !reader->list->wants_only_prefixes)
        return FAIL(reader, "%s is %s here, but %s in an earlier line",
                    prefix_format(&reader->draft.prefix).text, kinds[later.kind],
                    kinds[earlier->kind]);
    *merged = *earlier;
    for (size_t i = 0; i < later.n_gateways; i++) {
        bool is_known = false;

        for (size_t j = 0; j < merged->n_gateways; j++)
            is_known |= !memcmp(&merged->gateways[j], &later.gateways[i], sizeof(struct gateway));
        if (is_known)
            continue;
        if (begin_gateway(reader))
            return -EINVAL;
        *current_gateway(reader) = later.gateways[i];
    }
    return 0;
}

static int store(struct reader *reader)
{
    struct route_list *list = reader->list;
    const struct draft *draft = &reader->draft;
    bool is_new;
    struct listed_route *route = records_put(&list->routes, &draft->prefix, &is_new);

    list->n_repeated += !is_new;
    if (!is_new && draft->metric > route->metric)
        return 0;
    if (!is_new && draft->metric == route->metric &&
        merge(reader, records_at(&list->targets, route->target)))
        return -EINVAL;

    const struct target *target = records_put(&list->targets, &draft->target, NULL);
    route->target = target - (const struct target *)records_at(&list->targets, 0);
    route->metric = draft->metric;
    if (list->targets.count > ROUTE_MAX_TARGETS)
        return FAIL(reader, "more than %d different sets of next hops", ROUTE_MAX_TARGETS);
    if (list->routes.count > 2 * (size_t)ROUTE_MAX_PER_FAMILY)
        return FAIL(reader, "more routes than a table holds, which is %d of each family",
                    ROUTE_MAX_PER_FAMILY);
    return 0;
}

static int finish_draft(struct reader *reader)
{
    struct draft *draft = &reader->draft;
    unsigned line = reader->line;

    if (!draft->line)
        return 0;
    reader->line = draft->line;
    /* `default via inet6 ...` is how Linux shows an IPv4 route with an IPv6 next hop. */
    if (draft->is_default && draft->shows_ipv6)
        draft->prefix.address.size = IPV6_SIZE;
    if (draft->is_skipped)
        reader->list->n_skipped++;
    else if (complete_target(reader) || store(reader))
        return -EINVAL;
    *draft = (struct draft){0};
    reader->line = line;
    return 0;
}

static int check_characters(struct reader *reader, const char *text, size_t size)
{
    if (size >= ROUTE_MAX_LINE)
        return FAIL(reader, "the line is longer than %d bytes", ROUTE_MAX_LINE - 1);
    for (size_t i = 0; i < size; i++) {
        if (!text[i])
            return FAIL(reader, "this is binary, or UTF-16; save the file as UTF-8 text");
        if ((text[i] < ' ' || text[i] > '~') && text[i] != '\t')
            return FAIL(reader, "column %zu has a character that is not plain ASCII (byte 0x%02x)",
                        i + 1, (uint8_t)text[i]);
    }
    return 0;
}

static int read_line(struct reader *reader, const char *text, size_t size)
{
    const char *comment = memchr(text, '#', size);
    char line[ROUTE_MAX_LINE];

    size = comment ? (size_t)(comment - text) : size;
    if (size && *text == ';')
        return 0;
    if (reader->line == 1 && memchr(text, 0, size))
        return check_characters(reader, "", 1);
    if (check_characters(reader, text, size))
        return -EINVAL;
    memcpy(line, text, size);
    line[size] = '\0';

    bool names_family = strstr(line, "inet6");
    const char *word = strtok_r(line, SEPARATORS, &reader->rest);
    if (!word || (is(word, "prefix") && !reader->draft.line))
        return 0; /* Nothing, or the columns' headings. */
    if (!is(word, "nexthop") || !reader->draft.line) {
        if (finish_draft(reader) || read_prefix(reader, word))
            return -EINVAL;
        reader->draft.line = reader->line;
        word = next_word(reader);
    }
    for (; word && !reader->draft.is_skipped; word = next_word(reader)) {
        if (read_word(reader, word))
            return -EINVAL;
    }
    reader->draft.shows_ipv6 |=
        !names_family && ip_is_v6(&reader->draft.target.gateways[0].address);
    return 0;
}

int route_list_read(struct route_list *list, const char *name, const char *text, size_t size,
                    struct epc_error *error)
{
    struct epc_error cause;
    struct reader reader = {.list = list, .error = &cause};
    size_t start = size >= 3 && !memcmp(text, BYTE_ORDER_MARK, 3) ? 3 : 0;
    int status = 0;

    for (size_t end = start; !status && start < size; start = ++end) {
        while (end < size && text[end] != '\n' && text[end] != '\r')
            end++;
        reader.line++;
        status = read_line(&reader, text + start, end - start);
        end += end + 1 < size && text[end] == '\r' && text[end + 1] == '\n';
    }
    if (!status && !finish_draft(&reader))
        return 0;
    if (name)
        return epc_fail(error, -EINVAL, "%s:%u: %s", name, reader.line, cause.message);
    return epc_fail(error, -EINVAL, "%s", cause.message);
}
