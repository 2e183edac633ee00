/* The frames that have missed in RAM too, and the question that they wait on: one for each table
 * and point. A question's number is its slot in the mailbox. This does no I/O and reads no clock.
 */
#ifndef AGENT_TIERS_QUESTIONS_H
#define AGENT_TIERS_QUESTIONS_H

#include <sys/queue.h>

#include "lib/hmap.h"
#include "pipeline/program.h"

#define QUESTIONS_MAX 4096
#define QUESTIONS_MAX_FRAMES 256 /* On one question. */

struct missed_frame {
    STAILQ_ENTRY(missed_frame) next;
    uint8_t in_port;
    size_t size;
    uint8_t buffer[]; /* PROGRAM_MAX_GROWTH bytes, then the frame with its carry. */
};

STAILQ_HEAD(missed_frames, missed_frame);

struct question {
    struct hmap_node by_point;
    TAILQ_ENTRY(question) by_age;
    uint32_t slot;
    uint64_t ticket;   /* 0 while no answer is expected. */
    uint64_t since_ns; /* When its first frame came. */
    bool is_outdated;  /* A rule has changed since it was asked, though not for its own point. */
    struct missed_frames frames;
    size_t n_frames;
    uint32_t table;
    size_t point_size; /* 0 if any entry will do. */
    uint8_t point[];
};

struct questions {
    TAILQ_HEAD(, question) by_age;
    struct hmap by_point;
    struct question *slots[QUESTIONS_MAX];
    uint16_t
        idle[QUESTIONS_MAX]; /* The latest first, so that few of the mailbox's pages are used. */
    size_t n_idle;
};

void questions_init(struct questions *questions);
/* None may be left. */
void questions_destroy(struct questions *questions);

struct question *questions_find(const struct questions *questions, uint32_t table,
                                const uint8_t *point, size_t size);

/* NULL if there are too many. */
struct question *questions_add(struct questions *questions, uint32_t table, const uint8_t *point,
                               size_t size, uint64_t now_ns);

/* Frees a question that has no frames left. */
void questions_remove(struct questions *questions, struct question *question);

#endif
