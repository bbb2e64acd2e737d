/* The functions that MINPACK calls. Its calling sequences have no room for a context, so each
 * thread keeps a stack of the solves it is running. */
#include "shim.h"

#include <math.h>

enum { FLAG_MONITOR, FLAG_VALUES, FLAG_JACOBIAN };

static _Thread_local pm_relay *current;

void pm_relay_begin(pm_relay *relay) {
    relay->outer = current;
    current = relay;
    pm_leave_python(&relay->user.gil);
}

void pm_relay_end(pm_relay *relay) {
    pm_enter_python(&relay->user.gil);
    current = relay->outer;
}

static int log_call(pm_relay *relay, int flag, const double *x, const double *values, int code) {
    pm_user *user = &relay->user;
    if (user->gil.failed)
        return code;
    pm_enter_python(&user->gil);
    PyObject *point = pm_vector(x, user->n), *returned = NULL, *entry = NULL;
    if (!point) {
    } else if (flag == FLAG_MONITOR || code < 0) {
        returned = Py_NewRef(Py_None);
    } else if (flag == FLAG_VALUES || relay->method == PM_HYBRD || relay->method == PM_LMDIF) {
        returned = pm_vector(values, user->m);
    } else if (relay->method == PM_LMSTR) {
        returned = pm_vector(values, user->n);
    } else if ((returned = pm_zeros(user->m, user->n))) {
        memcpy(pm_data(returned), values, sizeof(double) * user->m * user->n);
    }
    if (returned)
        entry = Py_BuildValue("iOOi", flag, point, returned, code);
    user->gil.failed = !entry || PyList_Append(relay->log, entry) < 0;
    Py_XDECREF(point);
    Py_XDECREF(returned);
    Py_XDECREF(entry);
    pm_leave_python(&user->gil);
    return user->gil.failed ? -1 : code;
}

static int trial(pm_relay *relay, const double *x, double *fvec) {
    pm_user *user = &relay->user;
    const size_t bytes = user->n * sizeof(double);
    relay->in_jacobian = 0;
    if (relay->anchor)
        memcpy(relay->anchor, x, bytes);
    if (relay->old_x) {
        memcpy(relay->old_x, relay->x, bytes);
        memcpy(relay->old_f, relay->fvec, bytes);
    }
    const int code = pm_user_values(user, x, fvec);
    relay->nfev++;
    if (relay->trials++ == 0)
        relay->start_norm = pm_select_core()->enorm(&relay->backend.env, &user->m, fvec);
    return code;
}

/* Learn what one of hybrd's difference evaluations shows of the Jacobian. */
static void note_difference(pm_relay *relay, const double *x, const double *fvec) {
    const int n = relay->user.n;
    double step = 0;
    int64_t moved = 0;
    for (int j = n - 1; j >= 0; j--)
        if (x[j] != relay->anchor[j]) {
            step = fmax(step, fabs(x[j] - relay->anchor[j]));
            moved = j + 1;
        }
    const double per_step = step > 0 ? 1 / step : 0;
    int changed = 0;
    for (int i = 0; i < n; i++) {
        relay->slopes[i] += fabs(fvec[i] - relay->fvec[i]) * per_step;
        changed |= fvec[i] != relay->fvec[i];
    }
    /* From zero the step is not relative, so there the function itself is flat. */
    if (!changed && !relay->lost && relay->trials == 1 && moved && relay->anchor[moved - 1] != 0)
        relay->lost = moved;
    if (changed && moved == relay->lost)
        relay->lost = 0;
}

static void note_last_norm(pm_relay *relay) {
    if (relay->fvec && relay->method >= PM_LMDIF && !relay->in_jacobian)
        relay->last_norm =
            pm_select_core()->enorm(&relay->backend.env, &relay->user.m, relay->fvec);
}

/* MINPACK displaces x itself to take differences, and leaves it so if it is stopped. The point
 * to return is the last trial, unless hybrd rejected that, in which case fvec has not changed. */
static int difference(pm_relay *relay, double *x, double *fvec) {
    const size_t bytes = relay->user.n * sizeof(double);
    if (relay->old_x && !relay->in_jacobian) {
        if (memcmp(relay->old_f, relay->fvec, bytes) == 0)
            memcpy(relay->anchor, relay->old_x, bytes);
        memset(relay->slopes, 0, bytes);
    }
    relay->nfev++;
    const int code = pm_user_values(&relay->user, x, fvec);
    if (code == 0 && relay->slopes)
        note_difference(relay, x, fvec);
    return code;
}

static int jacobian(pm_relay *relay, const double *x, double *fvec, double *fjac, int ld) {
    const int64_t n = relay->user.n;
    relay->njev++;
    const int code = pm_user_jacobian(&relay->user, x, fvec, fjac, ld);
    if (code == 0 && relay->slopes) {
        memset(relay->slopes, 0, n * sizeof(double));
        for (int64_t j = 0; j < n; j++)
            for (int64_t i = 0; i < n; i++)
                relay->slopes[i] += fabs(fjac[j * ld + i]);
    }
    return code;
}

static void serve(double *x, double *fvec, double *derivatives, int ld, int *iflag) {
    pm_relay *relay = current;
    const int flag = *iflag;
    const double *returned = fvec;
    int code;
    if (flag >= FLAG_JACOBIAN)
        note_last_norm(relay);
    if (flag == FLAG_MONITOR) {
        code = pm_user_monitor(&relay->user, x, fvec);
    } else if (flag == FLAG_VALUES) {
        code = trial(relay, x, fvec);
    } else if (!derivatives) {
        code = difference(relay, x, fvec);
    } else if (relay->method == PM_LMSTR) {
        /* The row number comes from the library, which may be a faulty port. */
        const int64_t row = (int64_t)flag - FLAG_JACOBIAN;
        code = row < 0 || row >= relay->user.m
                   ? -1
                   : pm_user_row(&relay->user, x, fvec, derivatives, (int)row);
        relay->njev += code == 0 && row == relay->user.m - 1;
        returned = derivatives;
    } else {
        code = jacobian(relay, x, fvec, derivatives, ld);
        returned = derivatives;
    }
    relay->in_jacobian |= flag >= FLAG_JACOBIAN;
    if (relay->log)
        code = log_call(relay, flag, x, returned, code);
    if (code < 0) {
        *iflag = code;
        if (flag == FLAG_JACOBIAN && relay->anchor)
            memcpy(relay->x, relay->anchor, relay->user.n * sizeof(double));
    }
    /* A callback that switches coroutines can leave another solve on top. */
    current = relay;
    pm_select_constants(&relay->backend);
}

void pm_relay_hybrd(int *Py_UNUSED(n), double *x, double *fvec, int *iflag) {
    serve(x, fvec, NULL, 0, iflag);
}

void pm_relay_hybrj(int *Py_UNUSED(n), double *x, double *fvec, double *fjac, int *ldfjac,
                    int *iflag) {
    serve(x, fvec, fjac, *ldfjac, iflag);
}

void pm_relay_lmdif(int *Py_UNUSED(m), int *Py_UNUSED(n), double *x, double *fvec, int *iflag) {
    serve(x, fvec, NULL, 0, iflag);
}

void pm_relay_lmder(int *Py_UNUSED(m), int *Py_UNUSED(n), double *x, double *fvec, double *fjac,
                    int *ldfjac, int *iflag) {
    serve(x, fvec, fjac, *ldfjac, iflag);
}

void pm_relay_lmstr(int *Py_UNUSED(m), int *Py_UNUSED(n), double *x, double *fvec, double *row,
                    int *iflag) {
    serve(x, fvec, row, 1, iflag);
}
