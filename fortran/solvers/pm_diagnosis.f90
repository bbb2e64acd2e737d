!> What a finished solve amounts to. MINPACK's info says which test stopped the iteration; these
!> routines say whether the point reached is an answer. They never call the user's function.
module pm_diagnosis
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: ip, is_finite, wp
    use pm_differences, only: difference_step
    use pm_levenberg_marquardt, only: lm_out_of_evaluations
    use pm_norms, only: enorm
    use pm_powell_hybrid, only: hybrid_converged, hybrid_out_of_evaluations
    use pm_products, only: dot
    use pm_trust_region, only: solver_options
    implicit none(type, external)
    private
    public :: root_status, minimum_status, lost_parameter

    !> The values of pyminpack.Status.
    integer(c_int), parameter, public :: converged = 0, rank_deficient = 1, &
        out_of_evaluations = 2, no_progress = 3, not_a_root = 4, not_finite = 5, step_lost = 6, &
        stopped = 7, invalid_data = 8, too_few_points = 9

    !> A residual this small beside the terms that make it up is rounding error.
    real(wp), parameter :: rounding = 100*epsilon(1.0_wp)

contains

    !> Judge the end of the hybrid method. Its own R cannot be the yardstick, since one wild trial
    !> leaves Broyden's update far too steep; the last Jacobian really evaluated is used instead.
    pure integer(c_int) function root_status(options, info, n, start, start_norm, x, fvec, &
                                             slopes, r_is_finite) result(status)
        type(solver_options), intent(in) :: options
        integer(c_int), intent(in) :: info
        integer(ip), intent(in) :: n
        real(wp), intent(in) :: start(n), start_norm, x(n), fvec(n)
        real(wp), intent(in) :: slopes(n)  !! the sum of magnitudes in each row of that Jacobian
        logical, intent(in) :: r_is_finite
        real(wp) :: extent, x_error, floor

        if (info < 0) then
            status = stopped
            return
        else if (.not. (all(is_finite(x)) .and. all(is_finite(fvec)))) then
            status = not_finite
            return
        end if

        ! A root is a point whose residuals an error of x_error in x accounts for. At a multiple
        ! root or at the origin that bound vanishes, so residuals may also be below a floor.
        extent = maxval(abs(x))
        x_error = rounding*extent
        floor = rounding*min(start_norm, 1.0_wp)
        if (info == hybrid_converged) then
            x_error = max(x_error, min(100*options%xtol, sqrt(options%xtol))*extent)
            floor = max(floor, min(options%xtol, 1.0e-4_wp)*min(start_norm, 100.0_wp))
        else if (info == hybrid_out_of_evaluations .and. extent > maxval(abs(start))) then
            floor = 0  ! still running down an asymptote
        end if

        if (all(abs(fvec) <= floor .or. (abs(fvec) <= slopes*x_error .and. is_finite(slopes)))) then
            status = converged
        else if (.not. (r_is_finite .and. all(is_finite(slopes)))) then
            status = not_finite
        else if (info == hybrid_out_of_evaluations) then
            status = out_of_evaluations
        else if (info == hybrid_converged) then
            status = not_a_root
        else
            status = no_progress
        end if
    end function root_status

    !> Judge the end of the Levenberg-Marquardt method from the factors of its last Jacobian.
    pure integer(c_int) function minimum_status(options, info, n, start_norm, x, fnorm, r, ldr, &
                                                ipvt, qtf, column_norms) result(status)
        type(solver_options), intent(in) :: options
        integer(c_int), intent(in) :: info
        integer(ip), intent(in) :: n, ldr
        real(wp), intent(in) :: start_norm, x(n), fnorm, r(ldr, *), qtf(n), column_norms(n)
        integer(c_int), intent(in) :: ipvt(n)
        real(wp) :: extent, negligible
        integer(ip) :: j

        if (info < 0) then
            status = stopped
        else if (.not. (is_finite(fnorm) .and. all(is_finite(x)))) then
            status = not_finite
        else if (fnorm == 0) then
            status = converged
        else if (.not. all(is_finite(column_norms))) then
            status = not_finite
        else
            ! The size of the terms that the parameters contribute to the residual.
            extent = sum(column_norms*abs(x))
            status = converged
            if (fnorm <= rounding*extent) return
            if (info == lm_out_of_evaluations) then
                status = out_of_evaluations
                return
            end if
            if (fnorm <= rounding*min(start_norm, 1.0_wp)) return
            ! A tiny radius or a wrong Jacobian can pass the tests of convergence on a steep slope.
            ! Look for a parameter that alone would still remove a real part of the residual.
            negligible = max(max(0.05_wp, 10*sqrt(options%ftol), 2*options%gtol)*fnorm, &
                             max(1.0e-7_wp, 10*options%xtol)*extent)
            do j = 1, n
                if (abs(dot(j, r(1, j), qtf)) > negligible*column_norms(ipvt(j))) then
                    status = no_progress
                end if
            end do
        end if
    end function minimum_status

    !> The first parameter whose difference step seems to have been lost to rounding, or 0.
    !> Its column is zero, and that is not explained by its having no effect: every column is
    !> zero, or it had an effect earlier, or its step was too small to show a slope of one.
    pure integer(ip) function lost_parameter(n, start, x, fnorm, column_norms, relative) result(j)
        integer(ip), intent(in) :: n
        real(wp), intent(in) :: start(n), x(n), fnorm, column_norms(n)
        real(wp), intent(in) :: relative  !! the relative difference step

        if (fnorm > rounding*sum(column_norms*abs(x))) then
            do j = 1, n
                if (column_norms(j) /= 0) cycle
                if (enorm(n, column_norms) == 0 .or. x(j) /= start(j)) return
                if (difference_step(x(j), relative) <= 10*rounding*max(fnorm, 1.0_wp)) return
            end do
        end if
        j = 0
    end function lost_parameter

end module pm_diagnosis
