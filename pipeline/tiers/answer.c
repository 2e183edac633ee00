#include "pipeline/tiers/answer.h"

#include <stdlib.h>
#include <string.h>

void answer_make(struct answer *answer, const struct table *table, const uint8_t *point,
                 uint64_t random)
{
    Pb__Answer *message = &answer->message;
    size_t size = table_point_size(table);

    pb__answer__init(message);
    if (point)
        memcpy(answer->bits, point, size);
    else if (table->count)
        table_entry_point(table, table->entries[random % table->count], answer->bits);
    else
        return;

    const struct table_entry *rule = table_narrow(table, answer->bits, answer->mask);
    message->bits = (ProtobufCBinaryData){size, answer->bits};
    if (table_has_masks(table->model))
        message->mask = (ProtobufCBinaryData){size, answer->mask};
    for (size_t i = 0; i < message->mask.len; i++)
        answer->bits[i] &= answer->mask[i];
    if (rule) {
        message->rule = table_entry_to_message(table, rule);
        message->rule->table = "";
    } else {
        message->miss = table->model->miss;
    }
}

void answer_destroy(struct answer *answer)
{
    free(answer->message.rule);
}
