/* `epcctl cert`: brings a directory of certificates up to what the command line asks for. */
#include <sys/stat.h>

#include "cli/certificate.h"
#include "cli/cli.h"
#include "lib/flags.h"
#include "lib/json.h"

#define DEFAULT_DAYS 3650
#define MAX_DAYS 36500

static const struct option flags[] = {
    {"switch", required_argument, NULL, 's'},   {"host", required_argument, NULL, 'H'},
    {"table-server", no_argument, NULL, 't'},   {"days", required_argument, NULL, 'd'},
    {"operator", required_argument, NULL, 'o'}, {"address", required_argument, NULL, 'a'},
    {"renew", no_argument, NULL, 'r'},          {0},
};

struct wish {
    const char *role;
    const char *name;
    struct credential credential;
    bool is_new;
};

struct order {
    const char *directory;
    struct wish *wishes; /* The CA's is first. */
    size_t n_wishes;
    GENERAL_NAMES *addresses; /* The controller's. */
    uint64_t days;
    bool renew;
};

static int add_wish(struct order *order, const char *role, const char *name,
                    struct epc_error *error)
{
    if (name_check(name, error))
        return -EINVAL;
    if (strchr(name, '/'))
        return epc_fail(error, -EINVAL, "'%s' cannot name a file; leave out the slash", name);
    for (size_t i = 0; i < order->n_wishes; i++) {
        if (!strcmp(order->wishes[i].name, name))
            return epc_fail(error, -EINVAL, "the name '%s' is taken; give each node its own", name);
    }
    *ARRAY_APPEND(order->wishes, order->n_wishes) = (struct wish){.role = role, .name = name};
    return 0;
}

static int take_flag(void *context, int flag, const char *value, struct epc_error *error)
{
    struct order *order = context;

    if (flag == 's' || flag == 'H')
        return add_wish(order, flag == 's' ? TLS_SWITCH : TLS_HOST, value, error);
    if (flag == 'o')
        return add_wish(order, TLS_OPERATOR, value, error);
    if (flag == 'a')
        return addresses_add(order->addresses, value, error);
    if (flag == 't')
        return add_wish(order, TLS_TABLE_SERVER, TLS_TABLE_SERVER, error);
    if (flag == 'd' && !parse_number(value, MAX_DAYS, &order->days))
        return epc_fail(error, -EINVAL, "--days must be from 0 to %d", MAX_DAYS);
    order->renew |= flag == 'r';
    return 0;
}

static bool is_still_good(const struct credential *credential, const struct credential *authority)
{
    return X509_cmp_current_time(X509_get0_notAfter(credential->certificate)) > 0 &&
           X509_verify(credential->certificate, authority->key) == 1;
}

/* Keeps what is there if it will do, and otherwise makes a new one, in memory only. */
static int fulfil(const struct order *order, struct wish *wish, struct epc_error *error)
{
    const struct credential *authority = &order->wishes[0].credential;
    bool is_authority = wish == &order->wishes[0];
    GENERAL_NAMES *addresses = strcmp(wish->role, TLS_CONTROLLER) ? NULL : order->addresses;
    int status = credential_read(order->directory, wish->name, &wish->credential, error);
    struct tls_identity found;

    if (status && status != -ENOENT)
        return status;
    if (!status) {
        tls_identify(wish->credential.certificate, &found);
        if (!is_authority && strcmp(found.role, wish->role) != 0)
            return epc_fail(error, -EEXIST, "%s/%s.pem is for a %s; remove it or use another name",
                            order->directory, wish->name, found.role);
        if (is_authority && !is_still_good(authority, authority))
            return epc_fail(error, -EINVAL, "%s/ca.pem has expired; start a new directory",
                            order->directory);

        bool has_addresses = !addresses || addresses_merge(addresses, wish->credential.certificate);
        if (is_authority ||
            (!order->renew && has_addresses && is_still_good(&wish->credential, authority)))
            return 0;
        credential_destroy(&wish->credential);
    }
    wish->is_new = true;
    return credential_create(is_authority ? NULL : authority, wish->role, wish->name, addresses,
                             is_authority ? MAX_DAYS : order->days, &wish->credential, error);
}

static int carry_out(struct order *order, struct epc_error *error)
{
    int status = 0;

    for (size_t i = 0; !status && i < order->n_wishes; i++)
        status = fulfil(order, &order->wishes[i], error);
    if (!status && mkdir(order->directory, 0700) && errno != EEXIST)
        status = error_from_errno(error, "cannot make %s", order->directory);
    for (size_t i = 0; !status && i < order->n_wishes; i++) {
        const struct wish *wish = &order->wishes[i];

        if (wish->is_new)
            status = credential_write(order->directory, wish->name, &wish->credential, error);
    }
    return status;
}

static json_t *describe(const struct order *order)
{
    json_t *rows = json_array();

    for (size_t i = 0; i < order->n_wishes; i++) {
        const struct wish *wish = &order->wishes[i];
        char *path = xasprintf("%s/%s.pem", order->directory, wish->name);
        char expires[sizeof "YYYY-MM-DD"] = "";
        struct tm time;

        if (ASN1_TIME_to_tm(X509_get0_notAfter(wish->credential.certificate), &time))
            strftime(expires, sizeof expires, "%F", &time);
        json_array_append_new(rows, json_pack("{sosssssb}", "file", json_text(path), "role",
                                              wish->role, "expires", expires, "new", wish->is_new));
        free(path);
    }
    return json_pack("{so}", "rows", rows);
}

static json_t *run_cert(const struct invocation *invocation)
{
    struct order order = {.directory = invocation->argv[1], .days = DEFAULT_DAYS};
    struct epc_error error;
    json_t *answer;

    if (invocation->argc < 2 || order.directory[0] == '-')
        return answer_error("usage", "write: epcctl cert DIR [--switch NAME]... [--host NAME]...");
    order.addresses = or_abort(GENERAL_NAMES_new());
    add_wish(&order, TLS_CA, TLS_CA, NULL);
    add_wish(&order, TLS_CONTROLLER, TLS_CONTROLLER, NULL);
    if (flags_parse(invocation->argc - 1, invocation->argv + 1, flags, take_flag, &order, &error))
        answer = answer_error("usage", "%s", error.message);
    else if (carry_out(&order, &error))
        answer = answer_error("certificate", "%s", error.message);
    else
        answer = describe(&order);
    for (size_t i = 0; i < order.n_wishes; i++)
        credential_destroy(&order.wishes[i].credential);
    free(order.wishes);
    GENERAL_NAMES_free(order.addresses);
    return answer;
}

const struct command command_cert = {
    .name = "cert",
    .usage =
        "  cert DIR [--switch NAME]... [--host NAME]... [--operator NAME]... [--table-server]\n"
        "           [--address NAME|IP]... [--days N] [--renew]\n"
        "                makes a CA and certificates for the controller, these nodes and these "
        "users\n"
        "                of the API; --address is one at which they reach the controller\n",
    .run = run_cert,
    .print = print_rows,
};
