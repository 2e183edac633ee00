#include "lab/measure/lpm/tables.h"

#include <arpa/inet.h>
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/seeded.h"
#include "pipeline/table/cpl/routes.h"

#define UNZIP "gzip -dc /usr/lib/python3/dist-packages/data/"

/* A line is "prefix/length<tab>AS", or a comment. */
static bool parse_route(char *line, unsigned key_bits, struct cpl_route *route)
{
    char *rest = strchr(line, '/');

    *route = (struct cpl_route){0};
    if (!rest)
        return false;
    *rest++ = '\0';
    if (inet_pton(key_bits == 32 ? AF_INET : AF_INET6, line, route->prefix.key) != 1)
        return false;
    for (unsigned word = 0; word < CPL_MAX_WORDS; word++)
        route->prefix.key[word] = ntohl(route->prefix.key[word]);
    route->prefix.length = (unsigned)strtoul(rest, &rest, 10);
    route->value = (uint32_t)strtoul(rest, NULL, 10);
    return true;
}

struct route_list real_routes(unsigned key_bits)
{
    const char *command =
        key_bits == 32 ? UNZIP "ipasn_20140513.dat.gz" : UNZIP "ipasn6_20151101.dat.gz";
    FILE *file = or_abort(popen(command, "r")); /* NOLINT(cert-env33-c): a constant command. */
    struct route_list list = {.key_bits = key_bits};
    struct cpl_route route;
    char line[256];

    while (fgets(line, sizeof line, file)) {
        if (parse_route(line, key_bits, &route))
            *ARRAY_APPEND(list.routes, list.count) = route;
    }
    if (pclose(file) || !list.count)
        errx(EXIT_FAILURE, "'%s' failed; install python3-pyasn", command);
    return list;
}

void random_key_in(const struct cpl_prefix *prefix, unsigned key_bits, uint64_t *seed,
                   uint32_t *key)
{
    for (unsigned word = 0; word < CPL_WORDS(key_bits); word++)
        key[word] =
            prefix->key[word] | ((uint32_t)seeded_next(seed) & ~prefix_mask(prefix->length, word));
}

struct cpl_prefix random_prefix_in(const struct cpl_prefix *near, unsigned length, uint64_t *seed)
{
    struct cpl_prefix prefix = {.length = length};

    random_key_in(near, CPL_MAX_KEY_BITS, seed, prefix.key);
    for (unsigned word = 0; word < CPL_MAX_WORDS; word++)
        prefix.key[word] &= prefix_mask(length, word);
    return prefix;
}

struct route_list nested_routes(unsigned key_bits, size_t count, uint64_t *seed)
{
    struct cpl_route *routes = xcalloc(count, sizeof *routes);

    for (uint32_t i = 1; i < count; i++) {
        const struct cpl_prefix *other = &routes[seeded_below(seed, i)].prefix;
        unsigned shared = seeded_below(seed, key_bits + 1);
        struct cpl_prefix fork = random_prefix_in(other, shared, seed);
        unsigned length = shared + seeded_below(seed, key_bits - shared + 1);

        routes[i].prefix = random_prefix_in(&fork, length, seed);
    }
    return (struct route_list){routes, count, key_bits};
}
