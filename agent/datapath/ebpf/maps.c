#include "agent/datapath/ebpf/maps.h"

#include <bpf/bpf.h>
#include <sched.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* The kernel refills a hash map's few spare elements in the background, and a quick run of updates
 * can get ahead of it. */
#define MAX_PUT_ATTEMPTS 16

struct bank_memory {
    uint64_t active;
    uint8_t banks[];
};

static int create(enum bpf_map_type type, const char *name, size_t key_size, size_t value_size,
                  size_t max_entries, uint32_t flags, struct epc_error *error)
{
    LIBBPF_OPTS(bpf_map_create_opts, options, .map_flags = flags);
    int fd = bpf_map_create(type, name, key_size, value_size, max_entries, &options);

    return fd < 0 ? error_from_errno(error, "cannot make a BPF map of %zu entries", max_entries)
                  : fd;
}

int map_create(enum bpf_map_type type, const char *name, size_t key_size, size_t value_size,
               size_t max_entries, struct epc_error *error)
{
    return create(type, name, key_size, value_size, max_entries,
                  type == BPF_MAP_TYPE_HASH ? BPF_F_NO_PREALLOC : 0, error);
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

void close_if_open(int fd)
{
    if (fd >= 0)
        close(fd);
}

int shared_memory_create(struct shared_memory *memory, const char *name, size_t size,
                         struct epc_error *error)
{
    int fd = create(BPF_MAP_TYPE_ARRAY, name, sizeof(uint32_t), size, 1, BPF_F_MMAPABLE, error);
    void *data;

    if (fd < 0)
        return fd;
    data = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (data == MAP_FAILED) {
        int result = error_from_errno(error, "cannot map a BPF array");

        close(fd);
        return result;
    }
    *memory = (struct shared_memory){fd, data, size};
    return 0;
}

void shared_memory_destroy(struct shared_memory *memory)
{
    if (memory->data) {
        munmap(memory->data, memory->size);
        close(memory->fd);
    }
}

int banks_create(struct banks *banks, const char *name, size_t bank_size, struct epc_error *error)
{
    *banks = (struct banks){.bank_size = bank_size};
    return shared_memory_create(&banks->memory, name,
                                sizeof(struct bank_memory) + N_BANKS * bank_size, error);
}

static void *bank_at(const struct banks *banks, unsigned index)
{
    struct bank_memory *memory = banks->memory.data;

    return memory->banks + index % N_BANKS * banks->bank_size;
}

void *banks_active(const struct banks *banks)
{
    return bank_at(banks, banks->active);
}

void *banks_begin(struct banks *banks)
{
    return memset(bank_at(banks, banks->active + 1), 0, banks->bank_size);
}

void banks_commit(struct banks *banks)
{
    struct bank_memory *memory = banks->memory.data;

    banks->active = (banks->active + 1) % N_BANKS;
    __atomic_store_n(&memory->active, banks->active, __ATOMIC_SEQ_CST);
}

void banks_gen_address(const struct banks *banks, struct assembler *as, enum reg target)
{
    asm_map_value(as, target, banks->memory.fd, 0);
    asm_load(as, R1, MEMBER(target, struct bank_memory, active));
    asm_alu_value(as, BPF_AND, R1, N_BANKS - 1);
    asm_alu_value(as, BPF_MUL, R1, banks->bank_size);
    asm_alu(as, BPF_ADD, target, R1);
    asm_alu_value(as, BPF_ADD, target, offsetof(struct bank_memory, banks));
}
