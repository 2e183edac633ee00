#include "tests/unit/unit.h"

#include <stdio.h>
#include <stdlib.h>

#include "controller/apps.h"
#include "controller/openflow/tables.h"
#include "tests/fuzz/openflow.c" /* NOLINT(bugprone-suspicious-include): its mutation test. */

#define N_FLOWS 24

static struct epc_app one_app, other_app;

static void put_hex(struct wire_writer *writer, const char *text)
{
    for (const char *next = text; *next; next += *next == ' ' ? 1 : 2) {
        if (*next != ' ')
            wire_put(writer, strtoul((char[]){next[0], next[1], 0}, NULL, 16), 1);
    }
}

#define IN_PORT_7 "0001000c 80000004 00000007 00000000"
#define PACKET_IN "ffffffff 0000 0000 0000000000000000" IN_PORT_7 "0000 ffffffffffff 020000000001"
#define COUNTERS "0000000000000001 0000000000000040"
#define IPV6_MATCH                                                                                 \
    "00010028 80003520 20010db8000000000000000000000000 ffffffff000000000000000000000000"

/* Each is a type and a body. */
static const char *const samples[] = {
    "00 00010008 00000012",
    "01 00050001 040e0050 00000001 e9c0000000000001 0000000000000000 0000",
    "06 0000000000000001 00000000 fe000000 0000004f 00000000",
    "0a" PACKET_IN "8100 0005 0806 00010800 06040001 020000000001 0a000001 000000000000 0a000002",
    "0a" PACKET_IN "0800 4500001c 00000000 40110000 0a000001 0a000002 00430044 00080000",
    "0a" PACKET_IN "86dd 60000000 00183aff" IPV6_MATCH "88000000 00000000" COUNTERS,
    "0b e9c0000000000001 0001 0000 0000000500000000 000a0000" COUNTERS IPV6_MATCH,
    "13 00010000 00000000 00580000 0000000500000000 0001000a 00000000 00000000"
    "e9c0000000000001" COUNTERS IPV6_MATCH,
    "13 00070000 00000000 00180100 00000007 00100001 ffffffff ffffffff 00000000",
    "0c 0200000000000000 00000007 00000000" COUNTERS COUNTERS COUNTERS "0000000000000000",
};

static void set_length(uint8_t *message, size_t size)
{
    wire_put(&(struct wire_writer){.data = message, .size = 4, .position = 2}, size, 2);
}

static void write_sample(struct wire_writer *writer, const char *sample)
{
    wire_put(writer, OFP_VERSION, 1);
    put_hex(writer, (char[]){sample[0], sample[1], 0});
    wire_put(writer, 1, 6);
    put_hex(writer, sample + 2);
    set_length(writer->data, writer->position);
}

static void test_mutated_messages_stay_within_their_bytes(void **state UNUSED)
{
    struct of_message message;
    size_t n_refused = 0;
    uint64_t seed = 1;

    for (size_t round = 0; round < 100000; round++) {
        OF_WRITER(sample, 512);

        write_sample(&sample, samples[round % ARRAY_SIZE(samples)]);
        assert_int_equal(of_decode(of_written(&sample), &message, NULL), 0);

        size_t size = round % 3 ? sample.position : 8 + seeded_below(&seed, sample.position - 7);
        uint8_t *exact = xmemdup(sample.data, size);
        for (unsigned n = seeded_below(&seed, 5); n--;)
            exact[seeded_below(&seed, size)] ^= 1 << seeded_below(&seed, 8);
        set_length(exact, size);
        LLVMFuzzerTestOneInput(exact, size);
        n_refused += !!of_decode((struct of_bytes){exact, size}, &message, NULL);
        free(exact);
    }
    assert_in_range(n_refused, 10000, 90000);
}

static void test_mistakes_in_a_flow_are_named(void **state UNUSED)
{
    static const struct {
        struct epc_of_field fields[2];
        const char *message;
    } cases[] = {
        {{{.id = EPC_OF_MPLS_LABEL, .value = 1 << 20}}, "20 bits of mpls_label"},
        {{{.id = EPC_OF_ETH_TYPE, .mask = 1}}, "eth_type takes no mask"},
        {{{.id = EPC_OF_IPV6_DST}}, "ipv6_dst takes its value in 'ipv6'"},
        {{{.id = EPC_OF_ETH_SRC}, {.id = EPC_OF_ETH_SRC}}, "eth_src twice"},
        {{{.id = 99}}, "no field 99"},
    };
    static struct epc_of_action too_many[9000];
    struct epc_error error;

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        OF_WRITER(body, OF_MAX_BODY);

        assert_true(of_encode_flow(
            &body, &(struct epc_of_flow){.match = cases[i].fields, .n_match = 2}, &error));
        assert_contains(error.message, cases[i].message);
    }

    OF_WRITER(body, OF_MAX_BODY);
    for (size_t i = 0; i < ARRAY_SIZE(too_many); i++)
        too_many[i].type = EPC_OF_POP_VLAN;
    assert_int_equal(
        of_encode_flow(&body, &(struct epc_of_flow){.actions = too_many, .n_actions = 9000}, NULL),
        -EMSGSIZE);
}

/* A switch as an array: the cookie of the flow with each priority. */
struct plain_switch {
    bool is_connected;
    uint64_t cookies[N_FLOWS];
    size_t n_messages;
};

static bool apply(void *context, enum ofp_type type, struct of_bytes body, bool is_lasting UNUSED)
{
    struct plain_switch *plain = context;
    struct of_flow_key key = of_flow_key(body);

    if (!plain->is_connected)
        return false;
    assert_int_equal(type, OFPT_FLOW_MOD);
    plain->n_messages++;
    if (body.data[17] == OFPFC_ADD)
        plain->cookies[key.priority] = key.cookie;
    for (size_t i = 0; body.data[17] != OFPFC_ADD && i < N_FLOWS; i++) {
        if (plain->cookies[i] == key.cookie)
            plain->cookies[i] = 0;
    }
    return true;
}

static void connect_plain(struct of_tables *tables, struct plain_switch *plain)
{
    struct of_inventory inventory = {0};

    for (size_t i = 0; i < N_FLOWS; i++)
        of_inventory_add_flow(&inventory, plain->cookies[i]);
    plain->is_connected = true;
    of_tables_reconcile(tables, &inventory);
}

/* With no port, it deletes. Gives the flow's cookie, or 0 if there is none now. */
static uint64_t change(struct of_tables *tables, uint16_t priority, uint32_t port)
{
    struct epc_of_action output = {.type = EPC_OF_OUTPUT, .argument = port};
    struct epc_of_flow flow = {.priority = priority, .actions = &output, .n_actions = port > 0};
    const struct epc_app *rival = NULL;
    OF_WRITER(body, 256);

    assert_int_equal(of_encode_flow(&body, &flow, NULL), 0);
    assert_int_equal(of_tables_delete_flow(tables, &other_app, of_written(&body)), -ENOENT);
    if (!port) {
        of_tables_delete_flow(tables, &one_app, of_written(&body));
        return 0;
    }
    assert_int_equal(of_tables_set_flow(tables, &one_app, of_written(&body), &rival), 0);
    assert_int_equal(of_tables_set_flow(tables, &other_app, of_written(&body), &rival), -EEXIST);
    assert_ptr_equal(rival, &one_app);
    return of_flow_key(of_written(&body)).cookie;
}

static void test_a_switch_that_comes_and_goes_ends_up_as_intended(void **state UNUSED)
{
    struct plain_switch plain = {0};
    uint64_t wanted[N_FLOWS] = {0};
    struct of_tables tables;
    uint64_t seed = 2;

    of_tables_init(&tables, OF_MAX_FLOWS, apply, &plain);
    connect_plain(&tables, &plain);
    for (size_t round = 0; round < 2000; round++) {
        plain.is_connected = round % 2;
        for (unsigned n = seeded_below(&seed, 8); n--;) {
            uint16_t priority = seeded_below(&seed, N_FLOWS);

            wanted[priority] = change(&tables, priority, seeded_below(&seed, 3));
        }
        if (round % 50 == 0)
            memset(plain.cookies, 0, sizeof plain.cookies);
        if (!plain.is_connected)
            connect_plain(&tables, &plain);
        assert_memory_equal(plain.cookies, wanted, sizeof wanted);

        plain.n_messages = 0;
        connect_plain(&tables, &plain);
        assert_int_equal(plain.n_messages, 0);
    }
    of_tables_destroy(&tables);
}

static void test_a_new_controller_inherits_flows_and_spares_those_of_others(void **state UNUSED)
{
    struct plain_switch plain = {.is_connected = true, .cookies = {[5] = 0x1234}};
    struct of_tables tables;

    of_tables_init(&tables, OF_MAX_FLOWS, apply, &plain);
    uint64_t kept = change(&tables, 1, 1);
    change(&tables, 2, 1);
    of_tables_destroy(&tables);

    plain.n_messages = 0;
    of_tables_init(&tables, OF_MAX_FLOWS, apply, &plain);
    connect_plain(&tables, &plain);
    change(&tables, 1, 1);
    connect_plain(&tables, &plain);
    assert_int_equal(plain.n_messages, 0);
    assert_int_equal(of_tables_count(&tables), 2);
    of_tables_sweep(&tables);
    assert_memory_equal(plain.cookies, ((uint64_t[N_FLOWS]){[1] = kept, [5] = 0x1234}),
                        sizeof plain.cookies);
    of_tables_destroy(&tables);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_mutated_messages_stay_within_their_bytes),
        cmocka_unit_test(test_mistakes_in_a_flow_are_named),
        cmocka_unit_test(test_a_switch_that_comes_and_goes_ends_up_as_intended),
        cmocka_unit_test(test_a_new_controller_inherits_flows_and_spares_those_of_others),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
