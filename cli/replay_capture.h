/* A capture as a workload. */
#ifndef CLI_REPLAY_CAPTURE_H
#define CLI_REPLAY_CAPTURE_H

#include "pipeline/tiers/workload.h"

#define REPLAY_MAX_ARRIVALS 50000000

/* Frames are of one flow if they agree in 'fields', which are stock ones with commas between. */
int replay_read_capture(const char *path, const char *fields, struct workload *workload,
                        struct epc_error *error);

#endif
