/* One line per event on standard error, behind the name of whoever speaks. */
#ifndef LIB_LOG_H
#define LIB_LOG_H

#include <epc/app.h>

#include "lib/error.h"

void log_set_name(const char *name);

/* Takes "error", "warning", "info" (the default) or "debug". */
int log_set_level(const char *level, struct epc_error *error);

void log_write(enum epc_log_level level, const char *format, ...) EPC_PRINTF(2, 3);

#define log_error(...) log_write(EPC_LOG_ERROR, __VA_ARGS__)
#define log_warning(...) log_write(EPC_LOG_WARNING, __VA_ARGS__)
#define log_info(...) log_write(EPC_LOG_INFO, __VA_ARGS__)
#define log_debug(...) log_write(EPC_LOG_DEBUG, __VA_ARGS__)

#endif
