/* Checks a decoded program against every rule of proto/pipeline.proto and every limit of
 * pipeline/program.h. Others get a checked program from program_unpack(). */
#ifndef PIPELINE_VALIDATE_H
#define PIPELINE_VALIDATE_H

#include "pipeline/program.h"

int validate_program(const Pb__Program *program, struct epc_error *error);

#endif
