#include "lib/json.h"

#include <stdlib.h>

json_t *json_text(const char *text)
{
    json_t *string = json_string(text);

    if (!string) {
        char *plain = xstrdup(text);

        for (char *c = plain; *c; c++)
            *c = *c & 0x80 ? '?' : *c;
        string = or_abort(json_string(plain));
        free(plain);
    }
    return string;
}

json_t *json_error_text(const char *code, const char *message)
{
    return json_pack("{s{soso}}", "error", "code", json_text(code), "message", json_text(message));
}

json_t *json_error(const char *code, const char *format, va_list args)
{
    char *message = xvasprintf(format, args);
    json_t *error = json_error_text(code, message);

    free(message);
    return error;
}
