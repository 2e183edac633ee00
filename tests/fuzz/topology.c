/* Any bytes as a topology file. Its reader is Python, so this embeds the interpreter, and gives
 * libFuzzer a counter for each step from one Python line to the next, PyYAML's too. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "tests/fuzz/fuzz.h"

#define N_COUNTERS 65536

__attribute__((section("__libfuzzer_extra_counters"))) static uint8_t counters[N_COUNTERS];
static size_t previous;
static PyObject *test;

static int count(PyObject *unused UNUSED, PyFrameObject *frame, int what, PyObject *value UNUSED)
{
    if (what != PyTrace_LINE)
        return 0;

    PyCodeObject *code = PyFrame_GetCode(frame);
    size_t place =
        (size_t)PyObject_Hash(code->co_name) + (size_t)PyFrame_GetLineNumber(frame) * 40503;
    uint8_t *counter = &counters[(place ^ previous) % N_COUNTERS];

    *counter += *counter < UINT8_MAX;
    previous = place >> 1;
    Py_DECREF(code);
    return 0;
}

/* The interpreter never frees all that it has. */
const char *__asan_default_options(void); /* NOLINT(bugprone-reserved-identifier) */
const char *__asan_default_options(void)  /* NOLINT(bugprone-reserved-identifier) */
{
    return "detect_leaks=0";
}

static PyObject *or_traceback(PyObject *result)
{
    if (!result) {
        PyErr_Print();
        fuzz_fail("Python raised an exception");
    }
    return result;
}

int LLVMFuzzerInitialize(int *argc UNUSED, char ***argv UNUSED)
{
    setenv("PYTHONHOME", "/usr", 1);
    setenv("PYTHONPATH", "lab:tests/fuzz/rig", 1);
    setenv("PYTHONHASHSEED", "0", 1);
    setenv("PYTHONDONTWRITEBYTECODE", "1", 1);
    Py_InitializeEx(0);
    test = or_traceback(
        PyObject_GetAttrString(or_traceback(PyImport_ImportModule("topology_file")), "read"));
    PyEval_SetTrace(count, NULL);
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    previous = 0;
    Py_DECREF(or_traceback(PyObject_CallFunction(test, "y#", data, (Py_ssize_t)size)));
    return 0;
}
