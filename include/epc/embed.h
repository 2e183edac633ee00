/* Builds a text file, such as an app's pipeline, into the program. */
#ifndef EPC_EMBED_H
#define EPC_EMBED_H

/* Declares 'symbol' as the zero-terminated contents of the file at 'path', which is relative to
 * the directory where the compiler runs. Use it at file scope. */
#define EPC_EMBED(symbol, path)                                                                    \
    __asm__(".pushsection .rodata\n" #symbol ":\n.incbin \"" path "\"\n.byte 0\n.popsection");     \
    extern const char symbol[] __attribute__((visibility("hidden"))) /* NOLINT: a declarator */

#endif
