/* The binding for a board: the driver maps a file, and behind that file stands the model.
 *
 * A register is no memory: reading and writing it do things. So the mapping is made inaccessible.
 * Each access faults, is let through for one instruction, and goes to the model before or after.
 * usage: test_device MODEL */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <ucontext.h>
#include <unistd.h>

#include "tests/rtl/twin.h"
#include "tests/unit/rig.h"

static char path[] = "/tmp/epc-registers-XXXXXX";

static int make_file(void **state UNUSED)
{
    int fd = mkstemp(path);

    return fd < 0 || ftruncate(fd, BUS_SIZE) || close(fd);
}

static int remove_file(void **state UNUSED)
{
    return unlink(path);
}

#ifdef __x86_64__
#define TRAP_FLAG 0x100
#define FAULT_IS_WRITE 2

static struct {
    struct bus *model;
    volatile uint32_t *page;
    volatile uint32_t *written;
    size_t n_accesses;
} board;

/* NOLINTBEGIN(bugprone-signal-handler): these interrupt nothing but the driver's own access. */
static void on_fault(int signal UNUSED, siginfo_t *info, void *context)
{
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    uintptr_t address = (uintptr_t)info->si_addr - (uintptr_t)board.page;

    if (address >= BUS_SIZE || address % 4)
        abort();
    mprotect((void *)board.page, BUS_SIZE, PROT_READ | PROT_WRITE);
    board.written = registers[REG_ERR] & FAULT_IS_WRITE ? info->si_addr : NULL;
    if (!board.written)
        board.page[address / 4] = board.model->read(board.model, address);
    registers[REG_EFL] |= TRAP_FLAG;
    board.n_accesses++;
}

static void on_step(int signal UNUSED, siginfo_t *info UNUSED, void *context)
{
    if (board.written)
        board.model->write(board.model, 4 * (board.written - board.page), *board.written);
    mprotect((void *)board.page, BUS_SIZE, PROT_NONE);
    ((ucontext_t *)context)->uc_mcontext.gregs[REG_EFL] &= ~TRAP_FLAG;
}
/* NOLINTEND(bugprone-signal-handler) */

static void *find_mapping(void)
{
    FILE *maps = fopen("/proc/self/maps", "re");
    void *start = NULL;
    char line[512];

    while (!start && fgets(line, sizeof line, maps)) {
        if (strstr(line, path))
            sscanf(line, "%p", &start);
    }
    fclose(maps);
    assert_non_null(start);
    return start;
}

static void a_switch_runs_behind_a_mapped_file(void **state UNUSED)
{
    struct twin *twin = twin_create();
    uint8_t frame[RIG_MAX_FRAME];
    struct bus *bus;

    /* A circuit that has just been configured, as it has no memories to clear. */
    twin_power_cycle(twin);
    assert_int_equal(bus_open_device(path, &bus, NULL), 0);
    board.model = &twin->model->bus;
    board.page = find_mapping();
    sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO}, NULL);
    sigaction(SIGTRAP, &(struct sigaction){.sa_sigaction = on_step, .sa_flags = SA_SIGINFO}, NULL);
    mprotect((void *)board.page, BUS_SIZE, PROT_NONE);

    twin_restart(twin, bus);
    twin_load_files(twin, FILES("apps/topo/probes.yaml", "apps/routing/pofsr.yaml",
                                "apps/routing/switch.yaml"));
    twin_offer(twin, TWIN_TO_HOST, frame,
               rig_unhex(RIG_A_TO_B "88b5 0001 0000 0800 0200 c0ffee", frame));
    twin_offer(twin, TWIN_TO_HOST, frame, rig_unhex(RIG_A_TO_B "88b6 30 c0ffee", frame));
    twin_offer(twin, TWIN_TO_HOST, frame, rig_unhex(RIG_A_TO_B RIG_TELNET, frame));
    twin_compare(twin);
    assert_int_equal(twin->n_delivered, 2);

    assert_int_equal(datapath_fpga.send(twin->datapath, TWIN_OFF_TREE, frame, 41), 0);
    twin_drain(twin);
    assert_int_equal(twin->seen.frames[2].size, 41);
    assert_memory_equal(twin->seen.frames[2].data, frame, 41);
    assert_true(board.n_accesses > 1000);
    twin_destroy(twin);
}
#else
static void a_switch_runs_behind_a_mapped_file(void **state UNUSED)
{
    skip();
}
#endif

static void assert_refused(const char *file, const char *cause)
{
    struct twin *twin = twin_create();
    struct datapath *datapath;
    struct epc_error error;

    assert_int_not_equal(fpga_open_device(&twin->config, file, &datapath, &error), 0);
    assert_contains(error.message, file);
    assert_contains(error.message, cause);
    twin_destroy(twin);
}

static void put_registers(const uint32_t *words, size_t count, size_t size)
{
    FILE *file = fopen(path, "we");

    assert_int_equal(fwrite(words, sizeof *words, count, file), count);
    assert_int_equal(fclose(file), 0);
    assert_int_equal(truncate(path, size), 0);
}

static void other_files_are_refused(void **state UNUSED)
{
    struct bus *bus;

    assert_refused("/nonexistent/uio0", "No such file");
    put_registers((uint32_t[]){BUS_MAGIC}, 1, 4);
    assert_refused(path, "is smaller than");
    put_registers((uint32_t[]){UINT32_MAX}, 1, BUS_SIZE);
    assert_refused(path, "not EPC's circuit");
    put_registers((uint32_t[]){BUS_MAGIC, 9}, 2, BUS_SIZE);
    assert_refused(path, "version 9");
    put_registers((uint32_t[]){BUS_MAGIC, BUS_VERSION, 100}, 3, BUS_SIZE);
    assert_refused(path, "the bus width is 100");

    assert_int_equal(bus_open_device(path, &bus, NULL), 0);
    assert_refused(path, "in use by another agent");
    bus->close(bus);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_switch_runs_behind_a_mapped_file),
        cmocka_unit_test(other_files_are_refused),
    };

    if (argc < 2)
        return 2;
    twin_model = argv[1];
    return cmocka_run_group_tests(tests, make_file, remove_file);
}
