#include "agent/datapath/ebpf/maps.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <sched.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* The kernel refills a hash map's few spare elements in the background, and a quick run of updates
 * can get ahead of it. */
#define MAX_PUT_ATTEMPTS 16

int map_create(enum bpf_map_type type, const char *name, size_t key_size, size_t value_size,
               size_t max_entries, uint32_t flags, struct epc_error *error)
{
    LIBBPF_OPTS(bpf_map_create_opts, options, .map_flags = flags);
    int fd = bpf_map_create(type, name, key_size, value_size, max_entries, &options);

    return fd < 0 ? error_from_errno(error, "cannot make a BPF map of %zu entries", max_entries)
                  : fd;
}

int map_put(int fd, const void *key, const void *value, struct epc_error *error)
{
    for (int attempt = 1; bpf_map_update_elem(fd, key, value, BPF_ANY); attempt++) {
        if (errno != ENOMEM || attempt == MAX_PUT_ATTEMPTS)
            return error_from_errno(error, "cannot write to a BPF map");
        sched_yield();
    }
    return 0;
}

int map_remove(int fd, const void *key, struct epc_error *error)
{
    if (bpf_map_delete_elem(fd, key) && errno != ENOENT)
        return error_from_errno(error, "cannot delete from a BPF map");
    return 0;
}

size_t count_cpus(void)
{
    int count = libbpf_num_possible_cpus();

    return MAX(count, 1);
}

void close_if_open(int fd)
{
    if (fd >= 0)
        close(fd);
}

/* Takes 'fd' over. */
static int map_into_memory(struct shared_memory *memory, int fd, size_t size,
                           struct epc_error *error)
{
    void *data = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

    if (data == MAP_FAILED) {
        int result = error_from_errno(error, "cannot map a BPF array");

        close(fd);
        return result;
    }
    *memory = (struct shared_memory){fd, data, size};
    return 0;
}

int shared_memory_create(struct shared_memory *memory, const char *name, size_t size,
                         struct epc_error *error)
{
    int fd = map_create(BPF_MAP_TYPE_ARRAY, name, sizeof(uint32_t), size, 1, BPF_F_MMAPABLE, error);

    return fd < 0 ? fd : map_into_memory(memory, fd, size, error);
}

/* All zeros if there is no such map. */
static struct bpf_map_info describe(int fd)
{
    struct bpf_map_info info;

    memset(&info, 0, sizeof info); /* The kernel checks the padding. */
    bpf_obj_get_info_by_fd(fd, &info, &(uint32_t){sizeof info});
    return info;
}

bool shared_memory_adopt(struct shared_memory *memory, uint32_t id, const char *name, size_t size)
{
    int fd = bpf_map_get_fd_by_id(id);
    struct bpf_map_info info = describe(fd);

    if (info.value_size == size && !strcmp(info.name, name))
        return !map_into_memory(memory, fd, size, NULL);
    close_if_open(fd);
    return false;
}

uint32_t shared_memory_id(const struct shared_memory *memory)
{
    return describe(memory->fd).id;
}

void shared_memory_destroy(struct shared_memory *memory)
{
    if (memory->data) {
        munmap(memory->data, memory->size);
        close(memory->fd);
    }
}

/* The kernel promises just that for a change to a map of maps. */
int wait_for_frames(struct epc_error *error)
{
    int inner = map_create(BPF_MAP_TYPE_ARRAY, "epc_wait", sizeof(uint32_t), 1, 1, 0, error);
    LIBBPF_OPTS(bpf_map_create_opts, options, .inner_map_fd = inner);
    int outer;
    int result;

    if (inner < 0)
        return inner;
    outer = bpf_map_create(BPF_MAP_TYPE_ARRAY_OF_MAPS, "epc_wait", sizeof(uint32_t),
                           sizeof(uint32_t), 1, &options);
    result = outer < 0 ? error_from_errno(error, "cannot make a BPF map of maps")
                       : map_put(outer, &(uint32_t){0}, &inner, error);
    close_if_open(outer);
    close(inner);
    return result;
}
