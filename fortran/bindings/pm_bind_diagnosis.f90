!> The verdict on a single solve, from outputs that any MINPACK library gives.
module pm_bind_diagnosis
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: environment, ip, is_finite, wp
    use pm_diagnosis, only: judge_minimum, root_status, run_notes
    use pm_differences, only: relative_step
    use pm_norms, only: enorm
    use pm_trust_region, only: given_scales, solver_options
    implicit none(type, external)
    private
    public :: bind_root_status, bind_minimum_status

contains

    integer(c_int) function bind_root_status(env, options, info, n, start, start_norm, x, fvec, &
                                             slopes, r) bind(c, name="pm_root_status")
        type(environment), intent(in) :: env
        type(solver_options), intent(in) :: options
        integer(c_int), value :: info
        integer(ip), value :: n
        real(wp), value :: start_norm
        real(wp), intent(in) :: start(n), x(n), fvec(n), slopes(n), r((n*(n + 1))/2)

        bind_root_status = root_status(options, info, n, start, start_norm, x, fvec, slopes, &
                                       all(is_finite(r)))
    end function bind_root_status

    integer(c_int) function bind_minimum_status(env, options, info, differences, n, start, norms, &
                                                x, r, ldr, ipvt, qtf, diag, work, lost) &
        result(status) bind(c, name="pm_minimum_status")
        type(environment), intent(in) :: env
        type(solver_options), intent(in) :: options
        integer(c_int), value :: info, differences
        integer(ip), value :: n, ldr
        real(wp), intent(in) :: start(n), norms(3), x(n), r(ldr, n), qtf(n), diag(n)
        integer(c_int), intent(in) :: ipvt(n)
        real(wp), intent(out) :: work(n, 2)
        integer(ip), intent(out) :: lost
        type(run_notes) :: run
        integer(ip) :: j

        run = run_notes(info, 0, norms(1), norms(2), norms(3))
        if (differences /= 0) run%relative = relative_step(env, options%epsfcn)
        associate (column_norms => work(:, 1), peak_norms => work(:, 2))
            column_norms = 0
            do j = 1, n
                column_norms(ipvt(j)) = enorm(j, r(1, j))
            end do
            peak_norms = merge(1.0_wp, diag, options%mode == given_scales)
            call judge_minimum(options, run, n, start, x, r, ldr, ipvt, qtf, column_norms, &
                               peak_norms, status, lost)
        end associate
    end function bind_minimum_status

end module pm_bind_diagnosis
