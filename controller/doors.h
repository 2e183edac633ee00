/* What the controller listens on. A zeroed struct has nothing open. */
#ifndef CONTROLLER_DOORS_H
#define CONTROLLER_DOORS_H

#include "controller/controller.h"
#include "controller/northbound/access.h"

struct doors {
    struct endpoint tcp;
    struct access local_api;  /* In the directory. */
    struct access remote_api; /* Of --api. */
    char *directory;
    bool made_directory;
    struct strings sockets; /* The files to remove. */
    struct northbound *northbound;
};

/* Checks the addresses, and opens nothing. */
int doors_prepare(const struct controller *controller, struct doors *doors,
                  struct epc_error *error);

int doors_open(struct controller *controller, struct doors *doors, struct epc_error *error);
void doors_close(struct doors *doors);

#endif
