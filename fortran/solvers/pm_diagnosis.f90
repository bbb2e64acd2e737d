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
    use pm_trust_region, only: given_scales, solver_options
    implicit none(type, external)
    private
    public :: run_notes, root_status, judge_minimum, has_vanished, has_collapsed, vanished

    !> The values of pyminpack.Status.
    integer(c_int), parameter, public :: converged = 0, rank_deficient = 1, &
        out_of_evaluations = 2, no_progress = 3, not_a_root = 4, not_finite = 5, step_lost = 6, &
        stopped = 7, invalid_data = 8, too_few_points = 9

    !> A residual this small beside the terms that make it up is rounding error.
    real(wp), parameter :: rounding = 100*epsilon(1.0_wp)

    !> A distance this small beside another counts as none.
    real(wp), parameter :: near = 1.0e-3_wp

    !> What a least-squares solve showed besides its arrays.
    type :: run_notes
        integer(c_int) :: info
        real(wp) :: relative  !! the relative difference step, or 0 with a Jacobian
        real(wp) :: start_norm, last_norm, fnorm  !! at the start, the last Jacobian and the end
    end type run_notes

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
        real(wp) :: extent, allowed, floor
        integer(ip) :: i

        if (info < 0) then
            status = stopped
            return
        else if (.not. (all(is_finite(x)) .and. all(is_finite(fvec)))) then
            status = not_finite
            return
        end if

        ! A root is a point whose residuals an error in x accounts for: that of rounding, or of xtol
        ! if that was met. At a multiple root or at the origin that bound vanishes, so residuals may
        ! also be below a floor.
        extent = maxval(abs(x))
        floor = vanished(start_norm)
        if (info == hybrid_converged) then
            floor = max(floor, min(options%xtol, 1.0e-4_wp)*min(start_norm, 100.0_wp))
        else if (info == hybrid_out_of_evaluations) then
            if (extent > maxval(abs(start))) floor = 0  ! still running down an asymptote
            ! A run that never stalled has only the slopes at its start, which may be far steeper.
            if (maxval(abs(x - start)) > near*extent) extent = 0
        end if
        do i = 1, n
            allowed = rounding*(slopes(i)*extent)
            if (info == hybrid_converged) allowed = explained(options, start_norm, slopes(i)*extent)
            if (.not. is_finite(slopes(i))) allowed = 0
            if (abs(fvec(i)) > max(floor, allowed)) exit
        end do

        if (i > n) then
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

    !> Judge the end of the Levenberg-Marquardt method: a point is a minimum if no parameter alone
    !> would still remove a real part of the residual. `lost` receives the parameter that a status
    !> of step_lost is about, or 0.
    subroutine judge_minimum(options, run, n, start, x, r, ldr, ipvt, qtf, norms, peak_norms, &
                             status, lost)
        type(solver_options), intent(in) :: options
        type(run_notes), intent(in) :: run
        integer(ip), intent(in) :: n, ldr
        real(wp), intent(in) :: start(n), x(n), r(ldr, *), qtf(n)
        integer(c_int), intent(in) :: ipvt(n)
        real(wp), intent(in) :: norms(n)        !! of the last Jacobian's columns
        real(wp), intent(in) :: peak_norms(n)   !! the largest that each has had; 1 if not known
        integer(c_int), intent(out) :: status
        integer(ip), intent(out) :: lost
        real(wp) :: extent, negligible, step, change, left
        integer(ip) :: j, k

        lost = 0
        status = converged
        if (run%info < 0) then
            status = stopped
        else if (.not. (is_finite(run%fnorm) .and. all(is_finite(x)))) then
            status = not_finite
        else if (run%fnorm /= 0 .and. .not. all(is_finite(norms))) then
            status = not_finite
        else if (run%fnorm /= 0 .and. run%info == lm_out_of_evaluations) then
            if (.not. has_vanished(n, start, run%start_norm, x, run%fnorm, norms)) then
                status = out_of_evaluations
            end if
        end if
        if (status /= converged .or. run%fnorm == 0 .or. run%info == lm_out_of_evaluations) return

        extent = size_of_terms(options, run, n, x, norms)
        if (run%fnorm <= rounding*extent) return
        ! At a root at the origin the terms vanish too, so only the start gives a scale. So it is
        ! with data that are all zero, where only the amplitudes vanish.
        if (run%fnorm <= vanished(run%start_norm)) then
            if (maxval(abs(x)) <= near*maxval(abs(start))) return
            if (is_all_leftovers(n, start, x, r, ldr, ipvt, qtf, norms, run)) return
        end if
        negligible = max(max(0.05_wp, 10*sqrt(options%ftol), 2*options%gtol)*run%fnorm, &
                         explained(options, run%start_norm, extent))
        ! What the last step was to remove, and did not.
        left = (enorm(n, qtf) - run%last_norm)/run%fnorm*((enorm(n, qtf) + run%last_norm)/run%fnorm)
        left = run%fnorm*sqrt(max(0.0_wp, 1 + left + rounding*(run%last_norm/run%fnorm)**2))

        do j = n, 1, -1
            k = ipvt(j)
            step = difference_step(x(k), run%relative)
            change = step*norms(k)
            if (start(k) == 0 .and. change > 0 .and. change < near*epsilon(change)*run%fnorm) then
                ! Only residuals that vanish have felt its step. The others may hide a slope, which
                ! matters unless they are small anyway.
                if (run%fnorm > near*run%start_norm) lost = k
            else if ((run%fnorm > run%last_norm/2 .or. run%fnorm <= negligible) .and. &
                     has_settled(options, run, n, k, start, x, norms, peak_norms, extent)) then
                cycle
            else if (norms(k) > 0) then
                if (min(left, abs(dot(j, r(1, j), qtf))/norms(k)) > negligible) status = no_progress
            else if (run%relative == 0) then
                if (x(k) /= start(k)) status = no_progress
            else if (x(k) /= start(k) .or. all(norms == 0) .or. &
                     step <= 10*rounding*max(run%fnorm, 1.0_wp, extent/100)) then
                ! It had an effect, or nothing has, or its step could not show a slope of one.
                lost = k
            end if
        end do
        if (lost /= 0) status = step_lost
    end subroutine judge_minimum

    !> Whether a parameter has shrunk to nothing beside its start.
    elemental logical function has_collapsed(start, x)
        real(wp), intent(in) :: start, x

        has_collapsed = abs(x) <= 1.0e-8_wp*abs(start)
    end function has_collapsed

    !> Whether what is left of the collapsed parameters makes up the whole residual, as closely as
    !> differences can tell. Data that are small but not zero would add to it. Parameters that
    !> started at zero may be amplitudes or not, so both are tried.
    pure logical function is_all_leftovers(n, start, x, r, ldr, ipvt, qtf, norms, run)
        integer(ip), intent(in) :: n, ldr
        real(wp), intent(in) :: start(n), x(n), r(ldr, *), qtf(n), norms(n)
        integer(c_int), intent(in) :: ipvt(n)
        type(run_notes), intent(in) :: run
        real(wp), parameter :: blur = sqrt(epsilon(1.0_wp))
        real(wp) :: left(n), row, length
        integer(ip) :: i, j
        integer :: pass
        logical :: gone(n)

        do pass = 1, 2
            gone = has_collapsed(start, x) .or. (pass == 2 .and. start == 0)
            left = merge(x/run%fnorm, 0.0_wp, gone)
            length = 0
            do i = 1, n
                row = 0
                do j = i, n
                    row = row + r(i, j)*left(ipvt(j))
                end do
                length = hypot(length, row)
            end do
            is_all_leftovers = abs(length - 1) < &
                min(near, blur*real(count(gone), wp)**2*sum(norms*abs(left)))
            if (is_all_leftovers .and. count(gone) == 1) then
                j = maxloc(abs(left(ipvt)), 1, kind=ip)
                is_all_leftovers = shrank_in_proportion(n, j, x(ipvt(j)), r, ldr, qtf, run, &
                                                        sum(norms*abs(x)))
            end if
            if (is_all_leftovers) return
        end do
    end function is_all_leftovers

    !> Whether the last step, a whole Gauss-Newton one, shrank the residual just as it did the only
    !> amplitude, that of column j of R. The error of differences cancels from this test.
    pure logical function shrank_in_proportion(n, j, amplitude, r, ldr, qtf, run, extent)
        integer(ip), intent(in) :: n, j, ldr
        real(wp), intent(in) :: amplitude, r(ldr, *), qtf(n), extent
        type(run_notes), intent(in) :: run
        real(wp) :: side(n), step(n), reshaped, expected
        integer(ip) :: k

        side = qtf/run%last_norm
        step = side
        do k = n, 1, -1
            if (r(k, k) == 0) step(k) = 0
            if (r(k, k) /= 0) step(k) = step(k)/r(k, k)
            step(:k - 1) = step(:k - 1) - step(k)*r(:k - 1, k)
        end do
        ! The other parameters' part of the step changed the norm by this fraction.
        reshaped = step(j)*sum(r(:j, j)*side(:j)) - sum(side**2)
        expected = abs(amplitude/(step(j) + amplitude/run%last_norm))*(1 + reshaped)
        shrank_in_proportion = abs(expected/run%fnorm - 1) < rounding*(10 + extent/run%last_norm)
    end function shrank_in_proportion

    !> The size of the terms that the parameters contribute to the residual. A step that is long
    !> beside them, yet passes for short, shows that they are collapsing along with the residual.
    pure real(wp) function size_of_terms(options, run, n, x, norms) result(extent)
        type(solver_options), intent(in) :: options
        type(run_notes), intent(in) :: run
        integer(ip), intent(in) :: n
        real(wp), intent(in) :: x(n), norms(n)

        extent = sum(norms*abs(x))
        if (run%last_norm - run%fnorm > 1.0e4_wp*max(options%xtol, 1.0e-8_wp)*extent) then
            extent = extent*(run%fnorm/run%last_norm)
        end if
    end function size_of_terms

    !> The residual that an error of xtol in the unknowns explains, where their terms have this
    !> extent. An unknown far from its origin, like a date, would excuse any residual at all. So
    !> unless that is close to rounding error, it must also have fallen well below its start.
    pure real(wp) function explained(options, start_norm, extent)
        type(solver_options), intent(in) :: options
        real(wp), intent(in) :: start_norm, extent

        explained = min(max(1.0e-7_wp, min(10*options%xtol, sqrt(options%xtol)))*extent, &
                        max(max(near, 10*sqrt(options%xtol))*start_norm, &
                            max(1.0e-11_wp, 10*options%epsfcn)*extent))
    end function explained

    !> Whether a run that had come to rest may rightly have left a slope in column k. At zero, a
    !> difference drowns in rounding. At a turning point, like the crest of sin(x), the column
    !> shrinks without turning away from the residual. So it does on a plateau, but that lies far
    !> out, or flattens the column entirely, or flattens several.
    pure logical function has_settled(options, run, n, k, start, x, norms, peak_norms, extent)
        type(solver_options), intent(in) :: options
        type(run_notes), intent(in) :: run
        integer(ip), intent(in) :: n, k
        real(wp), intent(in) :: start(n), x(n), norms(n), peak_norms(n), extent
        real(wp), parameter :: shrunk = 1.0e-2_wp, flat = 1.0e-13_wp, far = 10

        if (start(k) /= 0) then
            has_settled = abs(x(k)) < min(max(near, 10*sqrt(options%ftol)), 0.1_wp)*abs(start(k))
        else
            ! It is as small after a first radius that let nothing move.
            has_settled = x(k) /= 0 .and. run%fnorm < (1 - near)*run%start_norm .and. &
                peak_norms(k)*abs(x(k)) <= 1.0e-5_wp*(extent + run%fnorm)
        end if
        if (has_settled .or. options%mode == given_scales) return
        has_settled = norms(k) < shrunk*peak_norms(k) .and. norms(k) > flat*peak_norms(k) .and. &
            (start(k) == 0 .or. abs(x(k)) <= far*abs(start(k))) .and. &
            count(norms < shrunk*peak_norms .and. norms > 0) == 1
    end function has_settled

end module pm_diagnosis
