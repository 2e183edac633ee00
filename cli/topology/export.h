/* Writes the answer of /v1/topology in the formats of other tools. */
#ifndef CLI_TOPOLOGY_EXPORT_H
#define CLI_TOPOLOGY_EXPORT_H

#include <stdio.h>

#include "cli/cli.h"

/* `--topo` reads the first two back as the same network. */
void export_yaml(const json_t *topology, FILE *output);
void export_graphml(const json_t *topology, FILE *output);
void export_dot(const json_t *topology, FILE *output);

/* Has Graphviz draw what export_dot() writes. */
int export_svg(const json_t *topology, FILE *output, struct epc_error *error);

#endif
