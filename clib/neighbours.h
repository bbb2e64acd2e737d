/* Leaving another MINPACK in the process its own symbols.
 *
 * The loader gives a name to the first library that has it. Were that this one, a MINPACK loaded
 * later would run its drivers on our kernels, and a comparison of the two would prove nothing.
 * So each symbol has two versions (symbols.map). Code linked against this library, and dlsym, get
 * the newer, which is the routine itself. Code linked against another MINPACK names no version,
 * so glibc gives it the older, which asks here where the call should have gone. */
#ifndef PM_NEIGHBOURS_H
#define PM_NEIGHBOURS_H

/* `name` as the shared library that holds the address `caller` finds it in itself or in its own
 * dependencies; NULL if it does not. `name` must be a string constant. */
void *pm_routine_meant(const void *caller, const char *name);

#endif
