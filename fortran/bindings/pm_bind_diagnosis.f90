!> The verdict on a single solve, from outputs that any MINPACK library gives.
module pm_bind_diagnosis
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: environment, ip, is_finite, wp
    use pm_diagnosis, only: converged, lost_parameter, minimum_status, no_progress, root_status, &
        step_lost
    use pm_differences, only: relative_step
    use pm_norms, only: enorm
    use pm_trust_region, only: solver_options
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

    !> `lost` receives the parameter, from 1, that a status of step_lost is about.
    integer(c_int) function bind_minimum_status(env, options, info, differences, n, start, &
                                                start_norm, x, fnorm, r, ldr, ipvt, qtf, norms, &
                                                lost) result(status) &
        bind(c, name="pm_minimum_status")
        type(environment), intent(in) :: env
        type(solver_options), intent(in) :: options
        integer(c_int), value :: info, differences
        integer(ip), value :: n, ldr
        real(wp), value :: start_norm, fnorm
        real(wp), intent(in) :: start(n), x(n), r(ldr, n), qtf(n)
        integer(c_int), intent(in) :: ipvt(n)
        real(wp), intent(inout) :: norms(n, 2)  !! work, with the final diag in its second column
        integer(ip), intent(out) :: lost
        integer(ip) :: j

        do j = 1, n
            norms(ipvt(j), 1) = enorm(j, r(1, j))
        end do
        status = minimum_status(options, info, n, start_norm, x, fnorm, r, ldr, ipvt, qtf, &
                                norms(:, 1), start, norms(:, 2))
        lost = 0
        if (differences /= 0 .and. (status == converged .or. status == no_progress)) then
            lost = lost_parameter(n, start, x, fnorm, norms(:, 1), &
                                  relative_step(env, options%epsfcn), options, start_norm, &
                                  norms(:, 2))
            if (lost /= 0) status = step_lost
        end if
    end function bind_minimum_status

end module pm_bind_diagnosis
