/* `epcctl app new`. */
#ifndef CLI_APP_NEW_H
#define CLI_APP_NEW_H

#include "cli/verbs.h"

json_t *app_new(const struct words *words);
void app_new_print(const json_t *answer);

#endif
