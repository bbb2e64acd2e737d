// Makes Eigen's port of MINPACK callable from eigen_port.py. Matrices go by columns.
//
//     c++ -O1 -DNDEBUG -shared -fPIC -I/usr/include/eigen3 eigen_port.cpp -o libeigen_port.so
#include <unsupported/Eigen/NonLinearOptimization>

namespace {

using Eigen::Index;
using Eigen::MatrixXd;
using Eigen::VectorXd;
using Matrix = Eigen::Map<MatrixXd>;
using Vector = Eigen::Map<VectorXd>;
using Pivots = Eigen::Map<Eigen::VectorXi>;

// Fills `values` for MINPACK's `iflag`, and returns a negative number to end the solve.
using Callback = int (*)(int iflag, const double *x, double *values);

struct Functor {
    using Scalar = double;
    using InputType = VectorXd;
    using ValueType = VectorXd;
    using JacobianType = MatrixXd;
    enum { InputsAtCompileTime = Eigen::Dynamic, ValuesAtCompileTime = Eigen::Dynamic };

    Callback callback;
    int m;

    int values() const {
        return m;
    }
    int operator()(const VectorXd &x, VectorXd &f) const {
        return callback(1, x.data(), f.data());
    }
    int df(const VectorXd &x, MatrixXd &fjac) const {
        return callback(2, x.data(), fjac.data());
    }
    int df(const VectorXd &x, VectorXd &row, Index iflag) const {
        return callback(int(iflag), x.data(), row.data());
    }
};

} // namespace

// The options of a solve, and then its counts. eigen_port.py has the same fields.
struct Solve {
    double ftol, xtol, gtol, epsfcn, factor;
    int m, n, maxfev, ml, mu, scaled, info, nfev, njev;
};

// Sets the options that both solvers have, calls `method`, and hands back what it found.
template <typename Solver, typename Method>
static void run(Solver &solver, Method method, Solve &s, double *x, double *fvec, double *diag) {
    solver.parameters.xtol = s.xtol;
    solver.parameters.maxfev = s.maxfev;
    solver.parameters.factor = s.factor;
    solver.parameters.epsfcn = s.epsfcn;
    solver.useExternalScaling = s.scaled;
    solver.diag = Vector(diag, s.n);
    VectorXd point = Vector(x, s.n);
    s.info = (solver.*method)(point);
    s.nfev = int(solver.nfev);
    s.njev = int(solver.njev);
    Vector(x, s.n) = point;
    Vector(fvec, s.m) = solver.fvec;
    Vector(diag, s.n) = solver.diag;
}

extern "C" {

void least_squares(Callback callback, int by_rows, Solve *s, double *x, double *fvec,
                   double *diag) {
    Functor functor{callback, s->m};
    using Solver = Eigen::LevenbergMarquardt<Functor>;
    Solver solver(functor);
    solver.parameters.ftol = s->ftol;
    solver.parameters.gtol = s->gtol;
    run(solver, by_rows ? &Solver::minimizeOptimumStorage : &Solver::minimize, *s, x, fvec, diag);
}

void equations(Callback callback, int differences, Solve *s, double *x, double *fvec,
               double *diag) {
    Functor functor{callback, s->n};
    using Solver = Eigen::HybridNonLinearSolver<Functor>;
    Solver solver(functor);
    solver.parameters.nb_of_subdiagonals = s->ml;
    solver.parameters.nb_of_superdiagonals = s->mu;
    run(solver, differences ? &Solver::solveNumericalDiff : &Solver::solve, *s, x, fvec, diag);
}

void least_squares_by_differences(Callback callback, int m, int n, double *x) {
    Functor functor{callback, m};
    VectorXd point = Vector(x, n);
    Eigen::LevenbergMarquardt<Functor>::lmdif1(functor, point, nullptr);
    Vector(x, n) = point;
}

void eigen_qrsolv(int n, double *r, int *ipvt, double *diag, double *qtb, double *x,
                  double *sdiag) {
    MatrixXd factor = Matrix(r, n, n);
    VectorXd solution(n), diagonal = VectorXd::Zero(n);
    Eigen::internal::qrsolv<double>(factor, Pivots(ipvt, n), Vector(diag, n), Vector(qtb, n),
                                    solution, diagonal);
    Matrix(r, n, n) = factor;
    Vector(x, n) = solution;
    Vector(sdiag, n) = diagonal;
}

double eigen_lmpar(int n, double *r, int *ipvt, double *diag, double *qtb, double delta, double par,
                   double *x) {
    MatrixXd factor = Matrix(r, n, n);
    VectorXd step(n);
    Eigen::internal::lmpar<double>(factor, Pivots(ipvt, n), Vector(diag, n), Vector(qtb, n), delta,
                                   par, step);
    Vector(x, n) = step;
    return par;
}

void eigen_dogleg(int n, double *r, double *diag, double *qtb, double delta, double *x) {
    VectorXd step(n);
    Eigen::internal::dogleg<double>(Matrix(r, n, n), Vector(diag, n), Vector(qtb, n), delta, step);
    Vector(x, n) = step;
}

void eigen_rwupdt(int n, double *r, double *w, double *b, double alpha) {
    MatrixXd factor = Matrix(r, n, n);
    VectorXd right = Vector(b, n);
    Eigen::internal::rwupdt<double>(factor, Vector(w, n), right, alpha);
    Matrix(r, n, n) = factor;
    Vector(b, n) = right;
}

void eigen_r1updt(int n, double *r, double *u, double *v) {
    MatrixXd factor = Matrix(r, n, n);
    VectorXd left = Vector(v, n), spike(n);
    std::vector<Eigen::JacobiRotation<double>> first(n), second(n);
    bool singular;
    Eigen::internal::r1updt<double>(factor, Vector(u, n), first, second, left, spike, &singular);
    Matrix(r, n, n) = factor;
}
}
