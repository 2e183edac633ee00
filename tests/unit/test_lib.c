/* The small parts of lib/. */
#include "tests/unit/unit.h"

#include <jansson.h>

#include "lib/backoff.h"
#include "lib/endpoint.h"
#include "lib/name.h"

static void delays_double_up_to_the_limit_and_start_over(void **state UNUSED)
{
    static const uint32_t ceilings[] = {20, 40, 80, 100, 100};
    struct backoff backoff = {.first_ms = 20, .max_ms = 100};
    uint64_t seed = 1;

    for (int round = 0; round < 100; round++) {
        for (size_t i = 0; i < ARRAY_SIZE(ceilings); i++)
            assert_in_range(backoff_next(&backoff, seeded_next(&seed)), ceilings[i] / 2,
                            ceilings[i]);
        backoff_reset(&backoff);
    }
}

static void a_name_is_utf8_exactly_when_jansson_says_so(void **state UNUSED)
{
    static const uint8_t edges[] = {'a',  0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbf, 0xc0, 0xc1, 0xc2,
                                    0xdf, 0xe0, 0xed, 0xef, 0xf0, 0xf4, 0xf5, 0xf8, 0xff};
    uint64_t seed = 2;

    for (int round = 0; round < 200000; round++) {
        char name[5] = "";

        for (size_t i = 1 + seeded_below(&seed, 4); i--;)
            name[i] = edges[seeded_below(&seed, ARRAY_SIZE(edges))];

        json_t *string = json_string(name);
        assert_int_equal(!name_check(name, NULL), !!string);
        json_decref(string);
    }
    assert_int_equal(name_check("", NULL), -EINVAL);
    assert_int_equal(name_check("s1\n", NULL), -EINVAL);
}

static void addresses_are_read_or_refused(void **state UNUSED)
{
    static const char *const good[] = {"127.0.0.1:6653", "[::1]:1", "unix:/run/a.sock"};
    static const char *const bad[] = {"",     "127.0.0.1", ":80", "127.0.0.1:0", "127.0.0.1:65536",
                                      "unix:"};
    char text[ENDPOINT_TEXT_SIZE];
    struct endpoint endpoint;

    for (size_t i = 0; i < ARRAY_SIZE(good); i++) {
        assert_int_equal(endpoint_parse(good[i], &endpoint, NULL), 0);
        endpoint_format(&endpoint, text);
        assert_string_equal(text, good[i]);
    }
    for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
        assert_int_equal(endpoint_parse(bad[i], &endpoint, NULL), -EINVAL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(delays_double_up_to_the_limit_and_start_over),
        cmocka_unit_test(a_name_is_utf8_exactly_when_jansson_says_so),
        cmocka_unit_test(addresses_are_read_or_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
