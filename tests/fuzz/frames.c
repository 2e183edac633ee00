/* Any bytes as a frame for all the stock protocols, and as settings to make one from. */
#include <stdlib.h>
#include <string.h>

#include "pipeline/compiler/compiler.h"
#include "pipeline/trace.h"
#include "tests/fuzz/fuzz.h"
#include "tests/unit/exercise.h"

#define MAX_SETTINGS 16

static struct pipeline *stock_pipeline(void)
{
    static struct pipeline *pipeline;
    struct program *program;

    if (pipeline)
        return pipeline;
    if (compiler_compile_with(NULL, 0, &(struct compiler_options){.kept_layers = 2}, &program,
                              NULL) ||
        pipeline_create(program, NULL, &pipeline, NULL))
        abort();
    program_unref(program);
    return pipeline;
}

static void make_frame(struct pipeline *pipeline, const uint8_t *data, size_t size)
{
    char *text = memcpy(xcalloc(size + 1, 1), data, size);
    const char *settings[MAX_SETTINGS];
    uint8_t frame[TRACE_MAX_FRAME];
    size_t count = 0;

    for (char *rest = text; rest && count < MAX_SETTINGS;)
        settings[count++] = strsep(&rest, " ");
    if (!trace_make_frame(pipeline->program, settings, count, frame, &size, NULL))
        exercise_frame(pipeline, frame, size);
    free(text);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    exercise_frame(stock_pipeline(), data, size);
    make_frame(stock_pipeline(), data, size);
    return 0;
}
