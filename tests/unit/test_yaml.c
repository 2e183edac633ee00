#include "tests/unit/unit.h"

#include <stdio.h>
#include <stdlib.h>

#include "lib/yaml.h"

static void assert_sample(const char *text, size_t size)
{
    struct yaml_tree *tree;
    struct epc_error error;

    if (yaml_parse("f", text, size, &tree, &error))
        fail_msg("%s", error.message);

    const struct yaml_node *list = yaml_get(yaml_root(tree), "a");
    assert_int_equal(yaml_count_items(list), 2);
    assert_string_equal(yaml_item(list, 1)->text, "y");
    assert_int_equal(yaml_item(list, 1)->line, 3);
    assert_int_equal(yaml_item(list, 1)->column, 5);
    assert_int_equal(yaml_get(yaml_root(tree), "b")->kind, YAML_NULL);
    assert_null(yaml_get(yaml_root(tree), "c"));
    yaml_destroy(tree);
}

static void encodings_and_line_ends_read_alike(void **state UNUSED)
{
    static const char *const texts[] = {
        "a:\n  - x\n  - y\nb:",
        "\xef\xbb\xbf"
        "a:\r\n  - x\r\n  - y\r\nb: ~\r\n",
        "a:\n  - &n x\n  - 'y'\nb: null\n---\n",
    };
    size_t length = strlen(texts[0]);

    for (size_t i = 0; i < ARRAY_SIZE(texts); i++)
        assert_sample(texts[i], strlen(texts[i]));
    for (int big_endian = 0; big_endian < 2; big_endian++) {
        uint8_t wide[64] = {big_endian ? 0xfe : 0xff, big_endian ? 0xff : 0xfe};

        for (size_t i = 0; i < length; i++)
            wide[2 + 2 * i + big_endian] = texts[0][i];
        assert_sample((char *)wide, 2 + 2 * length);
        assert_sample((char *)wide + 2, 2 * length);
    }
}

static void assert_refused(const char *text, const char *message)
{
    struct yaml_tree *tree;
    struct epc_error error;

    assert_int_equal(yaml_parse("f", text, strlen(text), &tree, &error), -EINVAL);
    assert_contains(error.message, message);
}

static void bad_yaml_gets_a_place_and_a_cause(void **state UNUSED)
{
    assert_refused("a:\n\tb: 1", "f:2:1: YAML forbids tabs in indentation");
    assert_refused("a:\n  b: 1\n\tc: 2", "f:3:1: YAML forbids tabs in indentation");
    assert_refused("a: 1\nb: 2\na: 3", "f:3:1: duplicate key 'a', first given on line 1");
    assert_refused("a: [1,\n  2", "flow sequence that starts on line 1");
    assert_refused("a: 1\n# caf\xe9 au lait\n", "f:2:");
    assert_refused("a: 1\n---\nb: 2", "f:3:1: a second document");
    assert_refused("a: &x [*x]", "f:1:8: no anchor '&x' ends before this alias");
    assert_refused("a: &x {b: 1}\nc: {<<: *x}", "f:2:5: merging with '<<' is not supported");
    assert_refused("a:\u00a0b", "f:1:1: this text has a no-break space");
    assert_refused("[a]: 1", "f:1:1: a key must be plain text");
    assert_refused("a: \"x\\0y\"", "f:1:4: text cannot hold a zero byte");
}

static void depth_and_alias_bombs_are_refused(void **state UNUSED)
{
    char text[4096] = {0};

    memset(text, '[', sizeof text - 1);
    assert_refused(text, "f:1:33: nested more than 32 deep");
    for (int width = 1; width <= 2; width++) {
        int used = sprintf(text, "- &a0 x\n");

        for (int i = 0; i < 40; i++)
            used += sprintf(text + used, width == 1 ? "- &a%d [*a%d]\n" : "- &a%d [*a%d, *a%d]\n",
                            i + 1, i, i);
        assert_refused(text, width == 1 ? "nested more than 32 deep" : "with aliases expanded");
    }
}

static void values_are_read_by_type(void **state UNUSED)
{
    const char *text = "size: 0x10\nlearns: Yes\nlisten: [a]\n\"col\\nor\": red";
    struct yaml_tree *tree;
    struct epc_error error;
    uint32_t number = 5;
    bool flag = false;

    assert_int_equal(yaml_parse("f", text, strlen(text), &tree, NULL), 0);

    const struct yaml_node *root = yaml_root(tree);
    assert_int_equal(yaml_to_number(yaml_get(root, "absent"), 0, 9, &number, NULL), 0);
    assert_int_equal(number, 5);
    assert_int_equal(yaml_to_number(yaml_get(root, "size"), 0, 16, &number, NULL), 0);
    assert_int_equal(number, 16);
    assert_int_equal(yaml_to_number(yaml_get(root, "size"), 0, 15, &number, &error), -EINVAL);
    assert_string_equal(error.message, "f:1:7: expected a number from 0 to 15, found '0x10'");
    assert_int_equal(yaml_to_bool(yaml_get(root, "learns"), &flag, NULL), 0);
    assert_true(flag);
    assert_int_equal(yaml_to_bool(yaml_get(root, "listen"), &flag, &error), -EINVAL);
    assert_string_equal(error.message, "f:3:9: expected a single value, found a list");

    const char *known[] = {"size", "learns", "listen", "color", NULL};
    assert_int_equal(yaml_check_keys(root, known, &error), -EINVAL);
    assert_string_equal(error.message, "f:4:1: unknown key 'col or'; did you mean 'color'?");
    yaml_destroy(tree);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(encodings_and_line_ends_read_alike),
        cmocka_unit_test(bad_yaml_gets_a_place_and_a_cause),
        cmocka_unit_test(depth_and_alias_bombs_are_refused),
        cmocka_unit_test(values_are_read_by_type),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
