/* The former name of program_op_apply(). */
#ifndef PIPELINE_EVALUATE_H
#define PIPELINE_EVALUATE_H

#include "pipeline/program.h"

#define evaluate_binary program_op_apply

#endif
