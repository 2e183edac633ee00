/* The router app's parts that need no controller: its hash table, route files and packets. */
#include "tests/unit/unit.h"

#include <stdio.h>
#include <stdlib.h>

#include "apps/router/packet.h"
#include "apps/router/route_text.h"

static void records_equal_an_array(void **state UNUSED)
{
    enum {
        N_KEYS = 300
    };
    struct pair {
        uint32_t key;
        uint32_t value;
    };
    struct records records = RECORDS_OF(struct pair, key);
    uint32_t twin[N_KEYS] = {0};
    uint64_t seed = 1;
    size_t count = 0;

    for (uint32_t step = 1; step < 100000; step++) {
        uint32_t key = seeded_below(&seed, N_KEYS);
        struct pair *found = records_find(&records, &key);

        assert_int_equal(found ? found->value : 0, twin[key]);
        count -= found != NULL;
        twin[key] = seeded_below(&seed, 2) ? step : 0;
        count += twin[key] != 0;
        if (twin[key])
            ((struct pair *)records_put(&records, &key, NULL))->value = step;
        else if (found)
            records_remove(&records, found);
        assert_int_equal(records.count, count);
    }
    records_clear(&records);
}

static void describe(const struct route_list *list, FILE *output)
{
    for (size_t i = 0; i < list->routes.count; i++) {
        const struct listed_route *route = records_at(&list->routes, i);
        const struct target *target = records_at(&list->targets, route->target);

        fprintf(output, "%s%s", i ? "; " : "", prefix_format(&route->prefix).text);
        if (target->kind != TARGET_GATEWAYS)
            fprintf(output, " %s", target_kind_name(target->kind));
        for (const struct gateway *gateway = target->gateways;
             gateway < target->gateways + target->n_gateways; gateway++)
            fprintf(output, " %s%%%s%.0u*%u", ip_format(&gateway->address).text, gateway->device,
                    gateway->port, gateway->weight);
    }
}

/* The routes as ADDRESS%PORT*WEIGHT, or the error. Free it. */
static char *read_routes(const char *text, size_t size)
{
    struct route_list list = route_list_create();
    struct epc_address fallbacks[3];
    struct epc_error error;
    char *result;
    size_t length;
    FILE *output = open_memstream(&result, &length);

    ip_parse("10.0.0.1", &fallbacks[0]);
    ip_parse("fd00::1", &fallbacks[1]);
    ip_parse("10.0.0.2", &fallbacks[2]);
    list.fallbacks = fallbacks;
    list.n_fallbacks = ARRAY_SIZE(fallbacks);
    list.wants_as_numbers = true;
    if (route_list_read(&list, "f", text, size, &error))
        fputs(error.message, output);
    else
        describe(&list, output);
    fclose(output);
    route_list_destroy(&list);
    return result;
}

static const char *const good_files[][2] = {
    {"1.0.0.0/8 10.0.0.9\n2.2.2.2 port 3", "1.0.0.0/8 10.0.0.9%*1; 2.2.2.2/32 %3*1"},
    {"\xef\xbb\xbfPrefix,Next hop\r\n\"1.0.0.0/8\",10.0.0.9\r\n,\r\n", "1.0.0.0/8 10.0.0.9%*1"},
    {"1.0.0.0/8;10.0.0.9\r2.0.0.0/8 Blackhole # caf\xc3\xa9\r",
     "1.0.0.0/8 10.0.0.9%*1; 2.0.0.0/8 blackhole"},
    {"; IP-ASN32-DAT file\n1.0.0.0/24\t15169\n1.0.4.0/24\tAS4\n2001::/32\t7\n",
     "1.0.0.0/24 10.0.0.2%*1; 1.0.4.0/24 10.0.0.1%*1; 2001::/32 fd00::1%*1"},
    {"default via 10.0.0.9 dev eth0 proto dhcp src 10.0.0.5 metric 100 \n"
     "10.0.0.0/24 dev eth0 proto kernel scope link src 10.0.0.5 linkdown\n"
     "local 10.0.0.5 dev eth0 table local proto kernel scope host\n"
     "5.0.0.0/8 via 10.0.0.9 dev eth0 table 7\n"
     "unreachable 6.0.0.0/8 dev lo mtu lock 1400\n"
     "default dev tun0 metric 1024 pref medium\n",
     "0.0.0.0/0 10.0.0.9%eth0*1; 6.0.0.0/8 unreachable; ::/0 %tun0*1"},
    {"default proto static \n\tnexthop via fe80::1 dev a weight 1 \n"
     "\tnexthop via fe80::2 dev b weight 3 \n",
     "::/0 fe80::1%a*1 fe80::2%b*3"},
    {"default via inet6 fe80::1 dev a", "0.0.0.0/0 fe80::1%a*1"},
    {"1.0.0.0/8 port 1 port 2", "1.0.0.0/8 %1*1 %2*1"},
    {"1.0.0.0/8 10.0.0.8\n1.0.0.0/8 10.0.0.9\n1.0.0.0/8 10.0.0.8",
     "1.0.0.0/8 10.0.0.8%*1 10.0.0.9%*1"},
    {"1.0.0.0/8 10.0.0.7 metric 5\n1.0.0.0/8 10.0.0.8 metric 2\n1.0.0.0/8 10.0.0.9 metric 9",
     "1.0.0.0/8 10.0.0.8%*1"},
};

static void route_files_are_read(void **state UNUSED)
{
    for (size_t i = 0; i < ARRAY_SIZE(good_files); i++) {
        char *result = read_routes(good_files[i][0], strlen(good_files[i][0]));

        assert_string_equal(result, good_files[i][1]);
        free(result);
    }
}

static void bad_lines_are_named(void **state UNUSED)
{
    static const char *const cases[][2] = {
        {"#\r\n\r\n10.1.2.3/8 10.0.0.9", "f:3: 10.1.2.3/8 has host bits set; write 10.0.0.0/8"},
        {"1.0.0.0/33 10.0.0.9", "f:1: the length in '1.0.0.0/33' must be from 0 to 32"},
        {"1.0.0.0/ 10.0.0.9", "f:1: the length"},
        {"01.0.0.0/8 10.0.0.9", "f:1: '01.0.0.0/8' is not like"},
        {"1.0.0.0/8\n\n2.0.0.0/8 10.0.0.9", "f:1: 1.0.0.0/8 has no next hop"},
        {"1.0.0.0/8 10.0.0.256", "f:1: '10.0.0.256' is not a next hop's address"},
        {"1.0.0.0/8 224.0.0.1", "f:1: 224.0.0.1 cannot be a next hop"},
        {"1.0.0.0 255.0.0.0 10.0.0.9", "f:1: 255.0.0.0 cannot be a next hop"},
        {"1.0.0.0,8,10.0.0.9", "f:1: write PREFIX/LENGTH"},
        {"1.0.0.0/8 10.0.0.9 blackhole", "f:1: a route that is blackhole has no next hop"},
        {"::/0 fe80::1", "f:1: fe80::1 is link-local"},
        {"1.0.0.0/8 10.0.0.9 weight 0", "f:1: `weight` takes a number from 1 to 256"},
        {"1.0.0.0/8 via", "f:1: `via` needs a value"},
        {"1.0.0.0/8 10.0.0.9\n1.0.0.0/8 blackhole", "f:2: 1.0.0.0/8 is blackhole here"},
        {"1.0.0.0/8\xc2\xa0 10.0.0.9", "f:1: column 10 has a character"},
        {"BZh91AY&SY", "f:1: "},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        char *result = read_routes(cases[i][0], strlen(cases[i][0]));

        assert_contains(result, cases[i][1]);
        free(result);
    }
}

static void damaged_files_give_routes_or_a_line(void **state UNUSED)
{
    uint64_t seed = 2;

    for (int i = 0; i < 20000; i++) {
        const char *good = good_files[seeded_below(&seed, ARRAY_SIZE(good_files))][0];
        size_t size = 1 + seeded_below(&seed, strlen(good));
        char *text = xmemdup(good, size);

        text[seeded_below(&seed, size)] = good[seeded_below(&seed, strlen(good) + 1)];

        char *result = read_routes(text, size);
        assert_true(!*result || strchr(result, '/') || !strncmp(result, "f:", 2));
        free(result);
        free(text);
    }
}

static void make_echo(bool is_v6, uint8_t type, size_t size, struct outgoing *frame)
{
    static const uint8_t data[3000] = {1, 2, 3};
    struct ip_packet header = {.source_mac = 2, .destination_mac = 4, .ttl = 9};

    ip_parse(is_v6 ? "fd00::1" : "10.0.0.1", &header.source);
    ip_parse(is_v6 ? "fd00::2" : "10.0.0.2", &header.destination);
    outgoing_icmp(frame, &header, (const uint8_t[8]){type}, data, size);
}

static bool complains(const struct ip_packet *packet, struct outgoing *error)
{
    return icmp_complain(packet, COMPLAINT_NO_ROUTE, 0, &packet->destination, error);
}

static void errors_are_short_and_never_about_errors(void **state UNUSED)
{
    struct outgoing frame;
    struct outgoing error;
    struct ip_packet packet;

    for (int is_v6 = 0; is_v6 < 2; is_v6++) {
        make_echo(is_v6, is_v6 ? 128 : 8, 3000, &frame);
        assert_true(ip_packet_read(frame.data, frame.size, &packet));
        assert_true(complains(&packet, &error));
        assert_int_equal(error.size, ETHERNET_SIZE + (is_v6 ? 1280 : 576));
        assert_true(ip_packet_read(error.data, error.size, &packet));
        assert_true(ip_packet_has_icmp(&packet));
        assert_false(complains(&packet, &frame));
    }
}

static void only_the_first_fragment_gets_an_error(void **state UNUSED)
{
    struct outgoing whole;
    struct outgoing part;
    struct outgoing error;
    struct ip_packet packet;
    struct ip_packet fragment;
    size_t offset = 0;
    size_t count = 0;

    make_echo(false, 8, 3000, &whole);
    assert_true(ip_packet_read(whole.data, whole.size, &packet));
    for (bool more = true; more; count++) {
        more = ip_packet_forward(&packet, 4, 6, 1001, &offset, &part);
        assert_true(ip_packet_read(part.data, part.size, &fragment));
        assert_int_equal(fragment.size, more ? 996 : 20 + 3008 - 3 * 976);
        assert_int_equal(fragment.ttl, 8);
        assert_int_equal(complains(&fragment, &error), !count);
    }
    assert_int_equal(count, 4);
}

/* Each frame has an allocation of its own, for the sanitizer to watch. */
static void damaged_frames_are_safe(void **state UNUSED)
{
    static const uint8_t telling[] = {0, 1, 43, 44, 51, 58, 60, 0x4f, 135, 255};
    uint64_t seed = 3;
    size_t n_read = 0;

    for (int i = 0; i < 100000; i++) {
        struct resolution message = {.is_request = true, .sender_mac = 2};
        struct outgoing made;
        struct ip_packet packet;

        ip_parse(i % 2 ? "fd00::1" : "10.0.0.1", &message.sender);
        message.target = message.sender;
        if (i % 3)
            make_echo(i % 2, i % 2 ? 128 : 8, seeded_below(&seed, 40), &made);
        else
            resolution_write(&message, &made);
        for (int j = 0; j < 3; j++)
            made.data[seeded_below(&seed, made.size)] = telling[seeded_below(&seed, 10)];

        size_t size = seeded_below(&seed, 4) ? made.size : 1 + seeded_below(&seed, made.size);
        uint8_t *frame = xmemdup(made.data, size);
        resolution_read(frame, size, &message);
        if (ip_packet_read(frame, size, &packet)) {
            n_read++;
            assert_true(packet.size + ETHERNET_SIZE <= size);
            assert_true(packet.payload_size < packet.size);
            icmp_answer_echo(&packet, &made);
            complains(&packet, &made);
        }
        free(frame);
    }
    assert_true(n_read > 10000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(records_equal_an_array),
        cmocka_unit_test(route_files_are_read),
        cmocka_unit_test(bad_lines_are_named),
        cmocka_unit_test(damaged_files_give_routes_or_a_line),
        cmocka_unit_test(errors_are_short_and_never_about_errors),
        cmocka_unit_test(only_the_first_fragment_gets_an_error),
        cmocka_unit_test(damaged_frames_are_safe),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
