/* libpcap refuses a pcapng file whose interfaces have different snapshot lengths, as merged
 * captures do. So it reads through a filter that sets them all to 0, which means no limit. */
#include "cli/parse_capture.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define SECTION_BLOCK 0x0a0d0d0a /* The same in both byte orders. */
#define INTERFACE_BLOCK 1
#define BYTE_ORDER_MAGIC 0x1a2b3c4d

struct filter {
    int fd;
    bool is_pcapng; /* As far as is known. */
    bool has_section;
    bool is_swapped;
    struct {
        uint32_t type;
        uint32_t length;
        uint32_t magic; /* In a section's block. In an interface's, the snapshot length follows. */
    } head;
    uint32_t position; /* In the block. */
};

static uint32_t in_host_order(const struct filter *filter, uint32_t value)
{
    return filter->is_swapped ? __builtin_bswap32(value) : value;
}

static void filter_byte(struct filter *filter, char *byte)
{
    if (filter->position < sizeof filter->head)
        ((char *)&filter->head)[filter->position] = *byte;
    else if (filter->position < sizeof filter->head + sizeof(uint32_t) &&
             in_host_order(filter, filter->head.type) == INTERFACE_BLOCK)
        *byte = 0;
    if (++filter->position < sizeof filter->head)
        return;
    if (filter->head.type == SECTION_BLOCK) {
        filter->has_section = true;
        filter->is_swapped = filter->head.magic != BYTE_ORDER_MAGIC;
    }
    filter->is_pcapng = filter->has_section;
    if (filter->position >= in_host_order(filter, filter->head.length))
        filter->position = 0;
}

static ssize_t filter_read(void *cookie, char *buffer, size_t size)
{
    struct filter *filter = cookie;
    ssize_t count = read(filter->fd, buffer, size);

    for (ssize_t i = 0; i < count && filter->is_pcapng; i++)
        filter_byte(filter, &buffer[i]);
    return count;
}

static int filter_close(void *cookie)
{
    struct filter *filter = cookie;
    int result = close(filter->fd);

    free(filter);
    return result;
}

int capture_open(const char *path, pcap_t **capture, struct epc_error *error)
{
    struct filter filter = {.is_pcapng = true};
    char cause[PCAP_ERRBUF_SIZE];

    filter.fd = strcmp(path, "-") ? open(path, O_RDONLY | O_CLOEXEC) : STDIN_FILENO;
    if (filter.fd < 0)
        return error_from_errno(error, "cannot read %s", path);

    FILE *file =
        or_abort(fopencookie(xmemdup(&filter, sizeof filter), "r",
                             (cookie_io_functions_t){.read = filter_read, .close = filter_close}));
    *capture = pcap_fopen_offline(file, cause);
    if (!*capture) {
        fclose(file);
        return epc_fail(error, -EINVAL, "%s: not an uncompressed pcap or pcapng file: %s", path,
                        cause);
    }

    int link = pcap_datalink(*capture);
    if (link == DLT_EN10MB)
        return 0;
    pcap_close(*capture);
    return epc_fail(error, -EINVAL, "%s: its link type is %s (%d), and only Ethernet is parsed",
                    path, pcap_datalink_val_to_description_or_dlt(link), link);
}
