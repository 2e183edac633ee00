/* For long runs of checks in functions that have nothing to clean up. */
#ifndef PIPELINE_TRY_H
#define PIPELINE_TRY_H

/* Returns from the calling function if 'call' fails, with its status. */
#define TRY(call)                                                                                  \
    do {                                                                                           \
        int try_status = (call);                                                                   \
        if (try_status)                                                                            \
            return try_status;                                                                     \
    } while (0)

#endif
