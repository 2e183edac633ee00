/* One-sided writes through libfabric's providers, and the check on what lands. */
#include <arpa/inet.h>
#include <stdlib.h>
#include <unistd.h>

#include "lib/rdma/letter.h"
#include "lib/rdma/mailbox.h"
#include "tests/unit/datapath_node.h"
#include "tests/unit/unit.h"

#define N_SLOTS 8
#define MAX_MESSAGE 102

struct pair {
    struct event_base *events;
    int sockets[2];
    struct mailbox *mailbox;
    struct mailbox_writer *writer;
    char messages[N_SLOTS][MAX_MESSAGE + 1];
    size_t n_messages;
};

static void on_message(void *context, uint32_t slot, const uint8_t *data, size_t size)
{
    struct pair *pair = context;

    *(char *)mempcpy(pair->messages[slot], data, size) = '\0';
    pair->n_messages++;
}

static void connect_by_tcp(int sockets[2], const char *from)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    struct sockaddr_in source = {.sin_family = AF_INET, .sin_addr.s_addr = inet_addr(from)};
    int listener = socket(AF_INET, SOCK_STREAM, 0);

    assert_int_equal(bind(listener, (struct sockaddr *)&address, sizeof address), 0);
    assert_int_equal(
        getsockname(listener, (struct sockaddr *)&address, &(socklen_t){sizeof address}), 0);
    assert_int_equal(listen(listener, 1), 0);
    sockets[0] = socket(AF_INET, SOCK_STREAM, 0);
    assert_int_equal(bind(sockets[0], (struct sockaddr *)&source, sizeof source), 0);
    assert_int_equal(connect(sockets[0], (struct sockaddr *)&address, sizeof address), 0);
    sockets[1] = accept(listener, NULL, NULL);
    close(listener);
}

static void open_mailbox(struct pair *pair, const char *provider)
{
    struct epc_error error;

    *pair = (struct pair){.events = event_base_new()};
    if (!strcmp(provider, "shm"))
        assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, pair->sockets), 0);
    else
        connect_by_tcp(pair->sockets, "127.0.0.1");
    assert_ok(mailbox_open(pair->events,
                           &(struct mailbox_config){pair->sockets[0], NULL, N_SLOTS, MAX_MESSAGE,
                                                    on_message, pair},
                           &pair->mailbox, &error),
              error);
    assert_string_equal(mailbox_provider(pair->mailbox), provider);
}

static void close_pair(struct pair *pair)
{
    mailbox_writer_close(pair->writer);
    mailbox_close(pair->mailbox);
    event_base_free(pair->events);
    close(pair->sockets[0]);
    close(pair->sockets[1]);
}

static void write_text(struct pair *pair, uint32_t slot, uint64_t ticket, const char *text)
{
    for (uint64_t deadline = time_now_ms() + NODE_PATIENCE_MS;
         mailbox_write(pair->writer, slot, ticket, text, strlen(text));) {
        assert_true(time_now_ms() < deadline);
        event_base_loop(pair->events, EVLOOP_ONCE);
    }
}

static void await_messages(struct pair *pair, size_t count)
{
    for (uint64_t deadline = time_now_ms() + NODE_PATIENCE_MS; pair->n_messages < count;) {
        assert_true(time_now_ms() < deadline);
        event_base_loop(pair->events, EVLOOP_ONCE);
    }
}

static void test_messages_land(void **state)
{
    char longest[MAX_MESSAGE + 2] = "";
    struct epc_error error;
    struct pair pair;
    size_t size;

    open_mailbox(&pair, *state);

    const uint8_t *description = mailbox_description(pair.mailbox, &size);
    assert_ok(
        mailbox_writer_open(pair.events, pair.sockets[1], description, size, &pair.writer, &error),
        error);
    assert_int_equal(mailbox_write(pair.writer, N_SLOTS, 1, "", 0), -EINVAL);
    assert_int_equal(mailbox_write(pair.writer, 0, 1, longest, MAX_MESSAGE + 1), -EMSGSIZE);
    memset(longest, 'x', MAX_MESSAGE);
    for (uint64_t ticket = 1; ticket <= 2000; ticket++) {
        mailbox_expect(pair.mailbox, ticket % N_SLOTS, ticket);
        write_text(&pair, ticket % N_SLOTS, ticket, longest + ticket % MAX_MESSAGE);
        await_messages(&pair, ticket);
        assert_string_equal(pair.messages[ticket % N_SLOTS], longest + ticket % MAX_MESSAGE);
    }

    mailbox_expect(pair.mailbox, 0, 3001);
    mailbox_expect(pair.mailbox, 1, 3002);
    mailbox_expect(pair.mailbox, 2, 3003);
    mailbox_cancel(pair.mailbox, 1);
    write_text(&pair, 0, 3000, "late");
    write_text(&pair, 1, 3002, "cancelled");
    write_text(&pair, 2, 3003, "wanted");
    await_messages(&pair, 2001);
    assert_int_equal(pair.n_messages, 2001);
    assert_string_equal(pair.messages[2], "wanted");
    close_pair(&pair);
}

static void test_a_writer_with_another_key_is_not_believed(void **state)
{
    const size_t key_at = 25;
    struct epc_error error;
    struct pair pair;
    size_t size;

    open_mailbox(&pair, *state);

    const uint8_t *description = mailbox_description(pair.mailbox, &size);
    uint8_t *wrong = xmemdup(description, size);
    wrong[key_at] ^= 1;
    assert_ok(mailbox_writer_open(pair.events, pair.sockets[1], wrong, size, &pair.writer, &error),
              error);
    mailbox_expect(pair.mailbox, 0, 5);
    write_text(&pair, 0, 5, "forged");
    for (int i = 0; i < 100 || !mailbox_refusals(pair.mailbox); i++)
        event_base_loop(pair.events, EVLOOP_ONCE);
    assert_int_equal(pair.n_messages, 0);
    free(wrong);
    close_pair(&pair);
}

static void test_a_writer_reaches_only_the_far_end(void **state UNUSED)
{
    struct epc_error error;
    struct pair pair;
    int other[2];
    size_t size;

    open_mailbox(&pair, "tcp");
    connect_by_tcp(other, "127.0.0.2");

    const uint8_t *description = mailbox_description(pair.mailbox, &size);
    assert_int_equal(
        mailbox_writer_open(pair.events, other[1], description, size, &pair.writer, &error),
        -EACCES);
    for (size_t cut = 0; cut < size; cut++)
        assert_true(mailbox_writer_open(pair.events, pair.sockets[1], description, cut,
                                        &pair.writer, &error) < 0);
    close(other[0]);
    close(other[1]);
    close_pair(&pair);
}

static void test_half_a_letter_is_never_read(void **state UNUSED)
{
    uint8_t old[LETTER_OVERHEAD + 20];
    uint8_t new[sizeof old];
    struct seal seal = {0};
    size_t size;

    seal_init(&seal);
    letter_write(&seal, 3, 7, "an answer of before ", 20, old);
    letter_write(&seal, 3, 8, "THE_ONE_THAT_FOLLOWS", 20, new);
    assert_memory_equal(letter_read(&seal, 3, 8, new, sizeof new, &size), "THE_ONE_THAT_FOLLOWS",
                        20);
    assert_null(letter_read(&seal, 4, 8, new, sizeof new, &size));
    for (size_t late = 0; late < sizeof new; late++) {
        uint8_t torn[sizeof new];

        memcpy(torn, new, sizeof new);
        torn[late] = old[late];
        assert_true(old[late] == new[late] || !letter_read(&seal, 3, 8, torn, sizeof torn, &size));
    }
    seal_destroy(&seal);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_prestate(test_messages_land, "shm"),
        cmocka_unit_test_prestate(test_messages_land, "tcp"),
        cmocka_unit_test_prestate(test_a_writer_with_another_key_is_not_believed, "shm"),
        cmocka_unit_test(test_a_writer_reaches_only_the_far_end),
        cmocka_unit_test(test_half_a_letter_is_never_read),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
