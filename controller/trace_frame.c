#include "controller/trace_frame.h"

#include <arpa/inet.h>

#include "controller/controller.h"

#define MAX_PROGRAMS_TRIED 8

/* The host's first address of that size, or NULL. */
static const char *format_address(const struct epc_node *host, size_t size,
                                  char text[INET6_ADDRSTRLEN])
{
    for (size_t i = 0; i < host->n_addresses; i++) {
        if (host->addresses[i].size == size)
            return inet_ntop(size == 4 ? AF_INET : AF_INET6, host->addresses[i].bytes, text,
                             INET6_ADDRSTRLEN);
    }
    return NULL;
}

/* 'end' is "src" or "dst", and 'role' its name in ARP. IPv4 comes first, so that it carries a
 * protocol that either could. */
static void add_addresses(struct strings *settings, const struct epc_node *host, const char *end,
                          const char *role)
{
    char text[INET6_ADDRSTRLEN];

    if (!host->is_host)
        return;
    mac_format(host->id, text);
    strings_add(settings, xasprintf("?ethernet.%s=%s", end, text));
    if (format_address(host, 4, text)) {
        strings_add(settings, xasprintf("?ipv4.%s=%s", end, text));
        strings_add(settings, xasprintf("?arp.%s_ip=%s", role, text));
    }
    if (format_address(host, 16, text))
        strings_add(settings, xasprintf("?ipv6.%s=%s", end, text));
}

static bool is_about(const char *field, const char *name)
{
    size_t length = strlen(name);

    return !strncasecmp(field, name, length) && strchr(".[=", field[length]);
}

static bool leaves_protocol_open(const char *field)
{
    if (is_about(field, "ethernet.type") || is_about(field, "vlan.type") ||
        is_about(field, "ipv4.protocol") || is_about(field, "ipv6.next_header"))
        return false;
    return is_about(field, "ethernet") || is_about(field, "vlan") || is_about(field, "ipv4") ||
           is_about(field, "ipv6");
}

static void add_protocol(struct strings *settings, const struct strings *fields)
{
    bool is_open = true;
    bool is_ipv6 = false;

    for (size_t i = 0; i < fields->count; i++) {
        is_open &= leaves_protocol_open(fields->list[i]);
        is_ipv6 |= is_about(fields->list[i], "ipv6");
    }
    strings_add(settings, xstrdup("?icmp.type=8"));
    strings_add(settings, xstrdup("?icmpv6.type=128"));
    if (is_open) {
        strings_add(settings, xstrdup(is_ipv6 ? "ipv6" : "ipv4"));
        strings_add(settings, xstrdup(is_ipv6 ? "icmpv6" : "icmp"));
    }
}

int trace_frame_make(const struct node *from, const struct node *to, const struct strings *fields,
                     uint8_t frame[TRACE_MAX_FRAME], size_t *size, struct epc_error *error)
{
    const struct files *files = &from->controller->intent.files;
    struct strings settings = {0};
    int status = -ENOENT;

    add_addresses(&settings, &from->public, "src", "sender");
    add_addresses(&settings, &to->public, "dst", "target");
    add_protocol(&settings, fields);
    for (size_t i = 0; i < fields->count; i++)
        strings_add(&settings, xstrdup(fields->list[i]));

    /* A user's header may be known to only some of the nodes. */
    for (size_t i = 0; status && i < MIN(files->n_compiled, MAX_PROGRAMS_TRIED); i++) {
        struct epc_error later_error;
        struct epc_error *cause = i ? &later_error : error;
        struct program *program;

        status = files_compile_every_header(files, i, &program, cause);
        if (status)
            continue;
        status = trace_make_frame(program, (const char *const *)settings.list, settings.count,
                                  frame, size, cause);
        program_unref(program);
    }
    strings_destroy(&settings);
    return status;
}
