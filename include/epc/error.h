/* The error convention, here and inside EPC: a function returns 0 or a negative errno, and fills
 * an epc_error where a person will read the cause. The error may be NULL. */
#ifndef EPC_ERROR_H
#define EPC_ERROR_H

#define EPC_PRINTF(format_index, first_index)                                                      \
    __attribute__((format(printf, format_index, first_index)))

struct epc_error {
    char message[512]; /* One line, with no full stop. */
};

/* Fills 'error' and returns 'code', a negative errno. */
int epc_fail(struct epc_error *error, int code, const char *format, ...) EPC_PRINTF(3, 4);

#endif
