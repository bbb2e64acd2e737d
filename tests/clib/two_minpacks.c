/* two_minpacks global|local FIRST SECOND: load two libraries in that order, solve with each, and
 * print the file of every caller of the user's function. lmdif1 reaches it through lmdif and
 * fdjac2, so a library that has lost either symbol shows its neighbour's name. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <minpack.h>
#include <stdio.h>
#include <string.h>

static const char *solving;

static void residuals(int *m, int *n, double *x, double *fvec, int *iflag) {
    Dl_info caller;
    dladdr(__builtin_return_address(0), &caller);
    printf("%s\t%s\n", solving, caller.dli_fname);
    fvec[0] = x[0] * x[0] - 2;
}

int main(int count, char **words) {
    const int scope = strcmp(words[1], "global") == 0 ? RTLD_GLOBAL : RTLD_LOCAL;
    void *libraries[2];
    for (int i = 0; i < 2; i++)
        if (!(libraries[i] = dlopen(words[2 + i], RTLD_NOW | scope)))
            return puts(dlerror()), 1;
    for (int i = 0; i < 2; i++) {
        __typeof__(lmdif1_) *solve = dlsym(libraries[i], "lmdif1_");
        int one = 1, info, pivot, length = 7;
        double x = 1, f, tolerance = 1e-8, work[7];
        solving = words[2 + i];
        solve(residuals, &one, &one, &x, &f, &tolerance, &info, &pivot, work, &length);
        if (f * f > 1e-20)
            return 1;
    }
    return 0;
}
