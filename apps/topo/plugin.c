#include <epc/epc.h>

#include "apps/topo/topo.h"

EPC_EMBED(topo_pipeline, "apps/topo/probes.yaml");

static int start(struct epc_app *app, struct epc_error *error)
{
    int status = epc_pipeline_add(app, "topo/probes.yaml", topo_pipeline, error);

    return status ? status : topo_start(app, error);
}

EPC_PLUGIN(.name = "topo", .start = start, .stop = topo_stop);
