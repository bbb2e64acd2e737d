/* Runs pyminpack's test vectors through a port: one kernel, and a driver of each family.
 *
 *     pyminpack vectors vectors
 *     cc replay.c -o replay -lminpack       # or your own library
 *     ./replay vectors
 *     pyminpack verify --results vectors
 *
 * docs/formats.md describes the files. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The port under test. */
typedef void hybrd_fcn(int *n, double *x, double *fvec, int *iflag);
typedef void lmder_fcn(int *m, int *n, double *x, double *fvec, double *fjac, int *ld, int *iflag);
double enorm_(int *n, double *x);
void hybrd_(hybrd_fcn *, int *n, double *x, double *fvec, double *xtol, int *maxfev, int *ml,
            int *mu, double *epsfcn, double *diag, int *mode, double *factor, int *nprint,
            int *info, int *nfev, double *fjac, int *ldfjac, double *r, int *lr, double *qtf,
            double *wa1, double *wa2, double *wa3, double *wa4);
void lmder_(lmder_fcn *, int *m, int *n, double *x, double *fvec, double *fjac, int *ldfjac,
            double *ftol, double *xtol, double *gtol, int *maxfev, double *diag, int *mode,
            double *factor, int *nprint, int *info, int *nfev, int *njev, int *ipvt, double *qtf,
            double *wa1, double *wa2, double *wa3, double *wa4);

/* Reading. Within a case, every line but "constants" is: section, name, count, numbers. */

enum { MOST_LINES = 10000, MOST_ROWS = 512 };

static struct line {
    char section[16], name[16];
    int count;
    double *values;
} lines[MOST_LINES];
static int line_count, next_line;
static FILE *in, *out;

static void require(int condition, const char *problem) {
    if (!condition) {
        fprintf(stderr, "replay: %s\n", problem);
        exit(2);
    }
}

/* Reads the body of a case, and returns whether another case follows. */
static int read_case(void) {
    while (line_count > 0)
        free(lines[--line_count].values);
    for (next_line = 0;;) {
        struct line *l = &lines[line_count];
        require(line_count < MOST_LINES && fscanf(in, "%15s", l->section) == 1, "unreadable case");
        if (!strcmp(l->section, "case") || !strcmp(l->section, "end"))
            return l->section[0] == 'c';
        require(fscanf(in, "%15s", l->name) == 1, "unreadable line");
        if (!strcmp(l->section, "constants"))
            continue;
        require(fscanf(in, "%d", &l->count) == 1 && l->count >= 0, "unreadable count");
        require((l->values = calloc(l->count + 1, sizeof(double))) != NULL, "out of memory");
        for (int i = 0; i < l->count; i++)
            require(fscanf(in, "%lf", &l->values[i]) == 1, "unreadable number");
        line_count++;
    }
}

static int line_is(int i, const char *section, const char *name) {
    return i < line_count && !strcmp(lines[i].section, section) && !strcmp(lines[i].name, name);
}

static double *input(const char *name, double *otherwise) {
    for (int i = 0; i < line_count; i++)
        if (line_is(i, "in", name))
            return lines[i].values;
    require(otherwise != NULL, "an input is missing");
    return otherwise;
}

#define REAL(name) input(name, NULL)
#define INTEGER(name) (&(int){(int)*REAL(name)})
#define INTEGER_OR(name, usual) (&(int){(int)*input(name, &(double){usual})})

/* Writing. Seventeen digits identify a double. */

static void put(const char *what, int count, const double *values) {
    fprintf(out, "%s %d", what, count > 0 ? count : 0);
    for (int i = 0; i < count; i++)
        fprintf(out, " %.17g", values[i]);
    fputc('\n', out);
}

/* The user's function: note where the port asks, and give it the next recorded answer. */
static void replay(int n, const double *x, double *answer, int *iflag) {
    fprintf(out, "call iflag 1 %d\n", *iflag);
    put("call x", n, x);
    while (next_line < line_count && !line_is(next_line, "call", "iflag"))
        next_line++;
    if (next_line == line_count || lines[next_line].values[0] != *iflag) {
        next_line = line_count; /* the port has left the recording */
        *iflag = -1;
        return;
    }
    next_line += 2;
    if (line_is(next_line, "call", "values"))
        memcpy(answer, lines[next_line].values, lines[next_line].count * sizeof(double));
    if (line_is(next_line, "call", "stop"))
        *iflag = (int)lines[next_line].values[0];
}

/* One function for each routine. */

static double fvec[MOST_ROWS], fjac[MOST_ROWS * MOST_ROWS], r[MOST_ROWS * MOST_ROWS];
static double scales[MOST_ROWS], qtf[MOST_ROWS], wa[4][MOST_ROWS];

static void run_enorm(void) {
    put("out value", 1, &(double){enorm_(INTEGER("n"), REAL("x"))});
}

static void put_solution(int m, int n, int info, int nfev) {
    put("out x", n, REAL("x"));
    put("out fvec", m, fvec);
    fprintf(out, "out info 1 %d\nout nfev 1 %d\n", info, nfev);
    put("out fjac", m * n, fjac);
    put("out qtf", n, qtf);
    put("out diag", n, input("diag", scales));
}

static void equations(int *n, double *x, double *f, int *iflag) {
    replay(*n, x, f, iflag);
}

static void run_hybrd(void) {
    int n = *INTEGER("n"), packed = n * (n + 1) / 2, info, nfev;
    require(n <= MOST_ROWS, "too large a case");
    hybrd_(equations, &n, REAL("x"), fvec, REAL("xtol"), INTEGER("maxfev"), INTEGER("ml"),
           INTEGER("mu"), REAL("epsfcn"), input("diag", scales), INTEGER("mode"), REAL("factor"),
           INTEGER("nprint"), &info, &nfev, fjac, INTEGER_OR("ldfjac", n), r,
           INTEGER_OR("lr", packed), qtf, wa[0], wa[1], wa[2], wa[3]);
    put_solution(n, n, info, nfev);
    put("out r", packed, r);
}

static void residuals(int *m, int *n, double *x, double *f, double *jacobian, int *ld, int *iflag) {
    require(*ld == *m, "the recorded Jacobian has no gaps between its columns");
    replay(*n, x, *iflag == 2 ? jacobian : f, iflag);
}

static void run_lmder(void) {
    int m = *INTEGER("m"), n = *INTEGER("n"), info, nfev, njev, ipvt[MOST_ROWS] = {0};
    require(m <= MOST_ROWS && n <= MOST_ROWS, "too large a case");
    lmder_(residuals, &m, &n, REAL("x"), fvec, fjac, INTEGER_OR("ldfjac", m), REAL("ftol"),
           REAL("xtol"), REAL("gtol"), INTEGER("maxfev"), input("diag", scales), INTEGER("mode"),
           REAL("factor"), INTEGER("nprint"), &info, &nfev, &njev, ipvt, qtf, wa[0], wa[1], wa[2],
           wa[3]);
    put_solution(m, n, info, nfev);
    for (int j = 0; j < n; j++)
        wa[0][j] = ipvt[j];
    put("out ipvt", n, wa[0]);
    fprintf(out, "out njev 1 %d\n", njev);
}

static void run_file(const char *folder, const char *routine, void (*run)(void)) {
    char path[4096], name[64];
    int version;
    snprintf(path, sizeof path, "%s/%s.vec", folder, routine);
    require((in = fopen(path, "r")) != NULL, "cannot open the vectors");
    require(fscanf(in, "pyminpack-trace %d", &version) == 1 && version == 1, "unknown format");
    snprintf(path, sizeof path, "%s/%s.out", folder, routine);
    require((out = fopen(path, "w")) != NULL, "cannot write the results");
    fputs("pyminpack-trace 1\n", out);
    for (int more = read_case(); more;) {
        require(fscanf(in, "%*s %63s", name) == 1, "a case has no name");
        more = read_case();
        fprintf(out, "case %s %s\n", routine, name);
        run();
    }
    fputs("end\n", out);
    require(fclose(in) == 0 && fclose(out) == 0, "cannot write the results");
}

int main(int argc, char **argv) {
    require(argc == 2, "usage: replay DIR");
    run_file(argv[1], "enorm", run_enorm);
    run_file(argv[1], "hybrd", run_hybrd);
    run_file(argv[1], "lmder", run_lmder);
    return 0;
}
