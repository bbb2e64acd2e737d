!> What a finished solve amounts to. MINPACK's info says which test stopped the iteration; these
!> routines say whether the point reached is an answer. They never call the user's function.
module pm_diagnosis
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: ip, is_finite, wp
    use pm_differences, only: difference_step
    use pm_levenberg_marquardt, only: lm_out_of_evaluations
    use pm_powell_hybrid, only: hybrid_converged, hybrid_out_of_evaluations
    use pm_products, only: dot
    use pm_trust_region, only: given_scales, solver_options
    implicit none(type, external)
    private
    public :: root_status, minimum_status, lost_parameter, has_vanished

    !> The values of pyminpack.Status.
    integer(c_int), parameter, public :: converged = 0, rank_deficient = 1, &
        out_of_evaluations = 2, no_progress = 3, not_a_root = 4, not_finite = 5, step_lost = 6, &
        stopped = 7, invalid_data = 8, too_few_points = 9

    !> A residual this small beside the terms that make it up is rounding error.
    real(wp), parameter :: rounding = 100*epsilon(1.0_wp)

    !> A distance this small beside another counts as none.
    real(wp), parameter :: near = 1.0e-3_wp

contains

    !> The norm below which a residual is zero, when nothing but its start gives it a scale. The
    !> cap keeps a wild start from excusing a residual of ordinary size.
    pure real(wp) function vanished(start_norm)
        real(wp), intent(in) :: start_norm

        vanished = rounding*min(start_norm, 1.0e4_wp)
    end function vanished

    !> Whether a least-squares residual is zero for all purposes. A multiple root is approached
    !> slowly, but so is an asymptote, on which x grows.
    pure logical function has_vanished(n, start, start_norm, x, fnorm, column_norms)
        integer(ip), intent(in) :: n
        real(wp), intent(in) :: start(n), start_norm, x(n), fnorm, column_norms(n)

        has_vanished = fnorm <= rounding*sum(column_norms*abs(x)) .or. &
            (maxval(abs(x)) <= maxval(abs(start)) .and. fnorm <= vanished(start_norm))
    end function has_vanished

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
        floor = vanished(start_norm)
        if (info == hybrid_converged) then
            x_error = max(x_error, min(10*options%xtol, sqrt(options%xtol))*extent)
            floor = max(floor, min(options%xtol, 1.0e-4_wp)*min(start_norm, 100.0_wp))
        else if (info == hybrid_out_of_evaluations) then
            if (extent > maxval(abs(start))) floor = 0  ! still running down an asymptote
            ! A run that never stalled has only the slopes at its start, which may be far steeper.
            if (maxval(abs(x - start)) > near*extent) x_error = 0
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
                                                ipvt, qtf, column_norms, start, peak_norms) &
        result(status)
        type(solver_options), intent(in) :: options
        integer(c_int), intent(in) :: info
        integer(ip), intent(in) :: n, ldr
        real(wp), intent(in) :: start_norm, x(n), fnorm, r(ldr, *), qtf(n), column_norms(n)
        integer(c_int), intent(in) :: ipvt(n)
        real(wp), intent(in) :: start(n)
        real(wp), intent(in) :: peak_norms(n)  !! the final diag; read if automatic
        real(wp) :: extent, negligible
        integer(ip) :: j, k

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
                ! A multiple root is approached slowly, but so is an asymptote.
                if (maxval(abs(x)) > maxval(abs(start))) return
                if (fnorm <= vanished(start_norm)) status = converged
                return
            end if
            if (fnorm <= vanished(start_norm)) return
            ! A tiny radius or a wrong Jacobian can pass the tests of convergence on a steep slope.
            ! Look for a parameter that alone would still remove a real part of the residual.
            negligible = max(max(0.05_wp, 10*sqrt(options%ftol), 2*options%gtol)*fnorm, &
                             max(1.0e-7_wp, 10*options%xtol)*extent)
            do j = 1, n
                k = ipvt(j)
                if (abs(dot(j, r(1, j), qtf)) <= negligible*column_norms(k)) cycle
                if (settled_at_zero(options, start(k), x(k), peak_norms(k), start_norm, fnorm, &
                                    extent)) cycle
                if (at_turning_point(options, n, k, start, x, column_norms, peak_norms)) cycle
                status = no_progress
            end do
        end if
    end function minimum_status

    !> Whether the iteration carried a parameter to zero. Its last column then tells nothing: a
    !> difference step, being relative, drowns in rounding, and the slope of a square vanishes.
    pure logical function settled_at_zero(options, start, x, peak_norm, start_norm, fnorm, extent)
        type(solver_options), intent(in) :: options
        real(wp), intent(in) :: start, x, peak_norm, start_norm, fnorm, extent
        real(wp) :: slope

        settled_at_zero = abs(x) < min(max(near, 10*sqrt(options%ftol)), 0.1_wp)*abs(start)
        ! A parameter that began at zero is as small after a first radius that let nothing move.
        if (start == 0 .and. x /= 0 .and. fnorm < (1 - near)*start_norm) then
            slope = merge(1.0_wp, peak_norm, options%mode == given_scales)
            settled_at_zero = slope*abs(x) <= 1.0e-5_wp*(extent + fnorm)
        end if
    end function settled_at_zero

    !> Whether the residual has a turning point in parameter k, as sin(x) has at its crest. Its
    !> column shrinks there without turning away from the residual. So it does on a plateau, but
    !> that lies far out, or flattens the column entirely, or flattens several.
    pure logical function at_turning_point(options, n, k, start, x, column_norms, peak_norms)
        type(solver_options), intent(in) :: options
        integer(ip), intent(in) :: n, k
        real(wp), intent(in) :: start(n), x(n), column_norms(n), peak_norms(n)
        real(wp), parameter :: shrunk = 1.0e-2_wp, flat = 1.0e-13_wp, far = 10

        at_turning_point = options%mode /= given_scales .and. &
            column_norms(k) < shrunk*peak_norms(k) .and. column_norms(k) > flat*peak_norms(k) &
            .and. (start(k) == 0 .or. abs(x(k)) <= far*abs(start(k))) .and. &
            count(column_norms < shrunk*peak_norms .and. column_norms > 0) == 1
    end function at_turning_point

    !> The first parameter whose difference step seems to have been lost to rounding, or 0.
    !> Its column is zero, and that is not explained by its having no effect: every column is
    !> zero, or it had an effect earlier, or its step was too small to show a slope of one.
    pure integer(ip) function lost_parameter(n, start, x, fnorm, column_norms, relative, options, &
                                             start_norm, peak_norms) result(j)
        integer(ip), intent(in) :: n
        real(wp), intent(in) :: start(n), x(n), fnorm, column_norms(n)
        real(wp), intent(in) :: relative  !! the relative difference step
        type(solver_options), intent(in) :: options
        real(wp), intent(in) :: start_norm, peak_norms(n)
        real(wp) :: extent, noise

        extent = sum(column_norms*abs(x))
        noise = max(10*rounding*max(fnorm, 1.0_wp), 10*epsilon(extent)*extent)
        if (fnorm > max(rounding*extent, vanished(start_norm))) then
            do j = 1, n
                if (column_norms(j) /= 0) cycle
                if (settled_at_zero(options, start(j), x(j), peak_norms(j), start_norm, fnorm, &
                                    extent)) cycle
                if (all(column_norms == 0) .or. x(j) /= start(j)) return
                if (difference_step(x(j), relative) <= noise) return
            end do
        end if
        j = 0
    end function lost_parameter

end module pm_diagnosis
