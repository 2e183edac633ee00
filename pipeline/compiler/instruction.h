/* Compiles the instructions of an action. */
#ifndef PIPELINE_COMPILER_INSTRUCTION_H
#define PIPELINE_COMPILER_INSTRUCTION_H

#include "pipeline/compiler/infix.h"

/* 'node' is one instruction, a list of them, or NULL. */
int instructions_compile(const struct scope *scope, const struct yaml_node *node,
                         Pb__Action *action);

bool instruction_is_verb(const char *word);

#endif
