#include "lib/log.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>
#include <strings.h>

#include "lib/util.h"

static const char *const level_names[] = {"error", "warning", "info", "debug"};
static enum epc_log_level threshold = EPC_LOG_INFO;
static char speaker[96] = "epc";

void log_set_name(const char *name)
{
    snprintf(speaker, sizeof speaker, "%s", name);
}

int log_set_level(const char *level, struct epc_error *error)
{
    for (size_t i = 0; i < ARRAY_SIZE(level_names); i++) {
        if (!strcasecmp(level, level_names[i])) {
            threshold = i;
            return 0;
        }
    }
    return epc_fail(error, -EINVAL, "no log level '%s'; use error, warning, info or debug", level);
}

void log_write(enum epc_log_level level, const char *format, ...)
{
    char line[1024];
    va_list args;

    if (level > threshold)
        return;
    va_start(args, format);
    vsnprintf(line, sizeof line, format, args);
    va_end(args);

    /* Messages quote peers, who must not be able to forge a line or drive the terminal. */
    for (char *c = line; *c; c++) {
        if (iscntrl((unsigned char)*c))
            *c = '?';
    }
    if (level == EPC_LOG_INFO)
        fprintf(stderr, "%s: %s\n", speaker, line);
    else
        fprintf(stderr, "%s: %s: %s\n", speaker, level_names[level], line);
}
