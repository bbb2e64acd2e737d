// The `peak` fit written by hand, for the original lmder and for Ceres's TinySolver. Neither is
// asked for a covariance.
#include <ceres/tiny_solver.h>

#include <cmath>

namespace {

constexpr int M = 64, N = 4;
thread_local const double *abscissa, *ordinate;

void evaluate(const double *p, double *residuals, double *jacobian) {
    const double *const x = abscissa, *const y = ordinate;
    const double per_variance = 1 / (p[2] * p[2]), per_width = 1 / p[2];
    for (int i = 0; i < M; i++) {
        const double offset = x[i] - p[1];
        const double bell = std::exp(-0.5 * offset * offset * per_variance);
        if (residuals)
            residuals[i] = p[0] * bell + p[3] - y[i];
        if (jacobian) {
            const double slope = p[0] * bell * offset * per_variance;
            jacobian[i] = bell;
            jacobian[i + M] = slope;
            jacobian[i + 2 * M] = slope * offset * per_width;
            jacobian[i + 3 * M] = 1;
        }
    }
}

void for_lmder(int *, int *, double *p, double *fvec, double *fjac, int *, int *iflag) {
    evaluate(p, *iflag == 1 ? fvec : nullptr, *iflag == 2 ? fjac : nullptr);
}

struct ForTinySolver {
    using Scalar = double;
    enum { NUM_RESIDUALS = M, NUM_PARAMETERS = N };

    bool operator()(const double *p, double *residuals, double *jacobian) const {
        evaluate(p, residuals, jacobian);
        return true;
    }
};

} // namespace

extern "C" {

void lmder1_(decltype(for_lmder) *, int *m, int *n, double *x, double *fvec, double *fjac,
             int *ldfjac, double *tol, int *info, int *ipvt, double *wa, int *lwa);

// `params` holds the starts on entry.
void fit_with_lmder(long count, const double *x, const double *y, double *params) {
    int m = M, n = N, lwa = 5 * N + M, info, ipvt[N];
    double tol = 1.49012e-8, fvec[M], fjac[M * N], wa[5 * N + M];
    abscissa = x;
    for (long k = 0; k < count; k++) {
        ordinate = y + k * M;
        lmder1_(for_lmder, &m, &n, params + k * N, fvec, fjac, &m, &tol, &info, ipvt, wa, &lwa);
    }
}

void fit_with_tiny_solver(long count, const double *x, const double *y, double *params) {
    ceres::TinySolver<ForTinySolver> solver;
    abscissa = x;
    for (long k = 0; k < count; k++) {
        ordinate = y + k * M;
        Eigen::Map<Eigen::Vector4d> stored(params + k * N);
        Eigen::Vector4d p = stored;
        solver.Solve(ForTinySolver(), &p);
        stored = p;
    }
}
}
