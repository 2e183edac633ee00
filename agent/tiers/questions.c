#include "agent/tiers/questions.h"

#include <stdlib.h>
#include <string.h>

void questions_init(struct questions *questions)
{
    TAILQ_INIT(&questions->by_age);
    for (; questions->n_idle < QUESTIONS_MAX; questions->n_idle++)
        questions->idle[questions->n_idle] = QUESTIONS_MAX - 1 - questions->n_idle;
}

void questions_destroy(struct questions *questions)
{
    hmap_destroy(&questions->by_point);
}

struct question *questions_find(const struct questions *questions, uint32_t table,
                                const uint8_t *point, size_t size)
{
    uint32_t hash = hash_bytes(point, size) + table;

    HMAP_FOR_EACH_WITH_HASH (struct question, question, by_point, hash, &questions->by_point) {
        if (question->table == table && question->point_size == size &&
            !memcmp(question->point, point, size))
            return question;
    }
    return NULL;
}

struct question *questions_add(struct questions *questions, uint32_t table, const uint8_t *point,
                               size_t size, uint64_t now_ns)
{
    if (!questions->n_idle)
        return NULL;

    struct question *question = xmalloc(sizeof *question + size);
    *question = (struct question){.slot = questions->idle[--questions->n_idle],
                                  .since_ns = now_ns,
                                  .table = table,
                                  .point_size = size};
    memcpy(question->point, point, size);
    STAILQ_INIT(&question->frames);
    TAILQ_INSERT_TAIL(&questions->by_age, question, by_age);
    hmap_insert(&questions->by_point, &question->by_point, hash_bytes(point, size) + table);
    return questions->slots[question->slot] = question;
}

void questions_remove(struct questions *questions, struct question *question)
{
    TAILQ_REMOVE(&questions->by_age, question, by_age);
    hmap_remove(&questions->by_point, &question->by_point);
    questions->slots[question->slot] = NULL;
    questions->idle[questions->n_idle++] = question->slot;
    free(question);
}
