/* What the northbound API and its client both put into JSON. */
#ifndef LIB_JSON_H
#define LIB_JSON_H

#include <jansson.h>

#include "lib/util.h"

/* A JSON string, with '?' for each byte above ASCII if 'text' is not UTF-8. */
json_t *json_text(const char *text);

/* {"error": {"code", "message"}}. 'code' is a word for programs to test. */
json_t *json_error_text(const char *code, const char *message);
json_t *json_error(const char *code, const char *format, va_list args) EPC_PRINTF(2, 0);

#endif
