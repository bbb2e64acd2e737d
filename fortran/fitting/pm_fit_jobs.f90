!> A batch of fits as the caller describes it. The C header says what each field holds.
module pm_fit_jobs
    use, intrinsic :: iso_c_binding, only: c_int, c_int8_t, c_ptr
    use pm_base, only: ip, wp
    use pm_models, only: table
    use pm_trust_region, only: solver_options
    implicit none(type, external)
    private
    public :: fit_job

    integer(c_int), parameter, public :: linear_loss = 0, soft_l1_loss = 1, huber_loss = 2, &
        cauchy_loss = 3, poisson_loss = 4

    !> What became of a parameter. The last two are `estimated`, with a remark on the whole fit.
    integer(c_int8_t), parameter, public :: estimated = 0, fixed = 1, on_bound = 2, &
        undetermined = 3, unmoved = 4, on_plateau = 5, touching_zero = 6, narrow_loss = 7

    !> The entries in a row of `counts`.
    integer(ip), parameter, public :: status_entry = 1, info_entry = 2, nfev_entry = 3, &
        njev_entry = 4, dof_entry = 5, rank_entry = 6, refined_entry = 7, count_entries = 7

    real(wp), parameter, public :: infinity = transfer(int(z"7FF0000000000000", ip), 1.0_wp), &
        not_a_number = transfer(int(z"7FF8000000000000", ip), 1.0_wp)

    type, bind(c) :: fit_job
        type(solver_options) :: options
        integer(ip) :: count, m, n
        type(table) :: y, weights, start, lower, upper, diag
        type(c_ptr) :: keep, is_fixed, whitener
        real(wp) :: f_scale
        integer(c_int) :: loss, exact, absolute_sigma, retry, refine
        type(table) :: params, cov, stderr, chisq, residuals, curve_cov, f_scales, jacobian
        type(c_ptr) :: counts, marks
    end type fit_job

end module pm_fit_jobs
