/* The reference core's dpmpar. The shim names the constants, per thread, before each call. */

#include "pm_core.h"

static _Thread_local const double *constants;

void pyminpack_use_constants(const double *epsilon_tiny_huge) {
    constants = epsilon_tiny_huge;
}

double dpmpar_(const int *i) {
    static const double argonne[] = {PM_ARGONNE_CONSTANTS};
    return (constants ? constants : argonne)[*i - 1];
}
