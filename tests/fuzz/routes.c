/* Any bytes as a file of routes, read in each of the ways that the router has. What is refused gets
 * a line, and each route that is accepted leads to one of the list's targets. */
#include <string.h>

#include "apps/router/route_text.h"
#include "tests/fuzz/fuzz.h"

static void read_routes(struct route_list list, const uint8_t *data, size_t size)
{
    struct epc_error error;

    if (route_list_read(&list, "file", (const char *)data, size, &error)) {
        if (strncmp(error.message, "file:", strlen("file:")) != 0)
            fuzz_fail("%s", error.message);
    } else if (!list.wants_only_prefixes) {
        for (size_t i = 0; i < list.routes.count; i++) {
            const struct listed_route *route = records_at(&list.routes, i);

            if (route->target >= list.targets.count)
                fuzz_fail("route %zu has no target", i);
        }
    }
    route_list_destroy(&list);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const struct epc_address fallbacks[] = {{.size = 4, .bytes = {10, 0, 0, 1}},
                                                   {.size = 16, .bytes = {0xfd, [15] = 1}}};

    for (unsigned way = 0; way < 4; way++) {
        struct route_list list = route_list_create();

        list.fallbacks = fallbacks;
        list.n_fallbacks = way ? ARRAY_SIZE(fallbacks) : 0;
        list.wants_as_numbers = way == 2;
        list.wants_only_prefixes = way == 3;
        read_routes(list, data, size);
    }
    return 0;
}
