/* The registers of a circuit on a board, through a mapped file. */
#include <endian.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "agent/datapath/fpga/bus.h"

struct device {
    struct bus bus;
    int fd; /* Holds the lock. */
    volatile uint32_t *registers;
};

static struct device *device_of(struct bus *bus)
{
    return CONTAINER_OF(bus, struct device, bus);
}

static uint32_t device_read(struct bus *bus, uint32_t address)
{
    return le32toh(device_of(bus)->registers[address / 4]);
}

static void device_write(struct bus *bus, uint32_t address, uint32_t value)
{
    device_of(bus)->registers[address / 4] = htole32(value);
}

static void device_close(struct bus *bus)
{
    struct device *device = device_of(bus);

    munmap((void *)device->registers, BUS_SIZE);
    close(device->fd);
    free(device);
}

static int map(int fd, const char *path, void **registers, struct epc_error *error)
{
    struct stat status;

    if (flock(fd, LOCK_EX | LOCK_NB))
        return epc_fail(error, -EBUSY, "%s is in use by another agent", path);
    /* Reading past the end of a file would be a SIGBUS. */
    if (!fstat(fd, &status) && S_ISREG(status.st_mode) && status.st_size < BUS_SIZE)
        return epc_fail(error, -EINVAL, "%s is smaller than the circuit's %d bytes of registers",
                        path, BUS_SIZE);
    *registers = mmap(NULL, BUS_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    return *registers == MAP_FAILED ? error_from_errno(error, "cannot map %s", path) : 0;
}

int bus_open_device(const char *path, struct bus **bus, struct epc_error *error)
{
    int fd = open(path, O_RDWR | O_SYNC | O_CLOEXEC);
    void *registers = NULL;

    if (fd < 0)
        return error_from_errno(error, "cannot open %s", path);

    int status = map(fd, path, &registers, error);
    if (status) {
        close(fd);
        return status;
    }

    struct device *device = xmalloc(sizeof *device);
    *device = (struct device){{device_read, device_write, device_close}, fd, registers};
    *bus = &device->bus;
    return 0;
}
