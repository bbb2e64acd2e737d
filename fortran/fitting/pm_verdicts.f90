!> What a finished run of MINPACK amounts to: the check of its point, the refinement of a point that
!> fails it, and the status. A point that nothing betters keeps MINPACK's bits and counts.
module pm_verdicts
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: ip, is_finite, wp
    use pm_curves, only: longest_from_bound, step_shows
    use pm_descents, only: settle_f_scale
    use pm_diagnosis, only: converged, has_vanished, no_progress, not_finite, out_of_evaluations, &
        rank_deficient, step_lost, stopped
    use pm_differences, only: difference_step
    use pm_fit_jobs, only: estimated, fit_job, linear_loss, narrow_loss, on_bound, on_plateau, &
        poisson_loss, touching_zero, undetermined, unmoved
    use pm_fits, only: fit
    use pm_levenberg_marquardt, only: lm_out_of_evaluations
    use pm_models, only: evaluator, is_given
    use pm_refinement, only: better_point, go_back, is_weak, minimum, new_sizes, no_budget, &
        open_refinement, refinement, seek_better_point
    use pm_tangents, only: linearise, open_tangent, reset_tangent, sharpen, take_jacobian, tangent
    use pm_thresholds, only: allowed_offset, room_of, rounding_level, size_of_data
    use pm_uncertainty, only: estimate_curve_errors, estimate_errors, last_factors_serve, &
        mark_bounds, open_uncertainty, scale_by_noise, uncertainty
    implicit none(type, external)
    private
    public :: verdict, open_verdict, judge

    !> One serves any number of fits in turn.
    type :: verdict
        integer(c_int) :: status
        logical :: refined
        type(uncertainty) :: errors
        type(tangent) :: t
        type(refinement) :: s
    end type verdict

contains

    subroutine open_verdict(v, m, n, stat)
        type(verdict), intent(out) :: v
        integer(ip), value :: m, n
        integer, intent(out) :: stat

        call open_uncertainty(v%errors, n, stat)
        if (stat == 0) call open_tangent(v%t, m, n, stat)
        if (stat == 0) call open_refinement(v%s, m, n, stat)
    end subroutine open_verdict

    subroutine judge(this, job, source, v)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(verdict), intent(inout) :: v
        real(wp) :: size, terms
        logical :: served, settled

        v%refined = .false.
        this%c%found_sizes(:) = 0
        v%errors%has_curve_cov = .false.
        call mark_bounds(this, v%errors)
        v%status = ending(this)
        if (v%status /= converged .or. .not. is_given(job%cov)) return

        size = size_of_data(this%c)
        terms = sum(this%column_norms*abs(this%x))
        served = last_factors_serve(this, job, size, size + terms, v%errors)
        settled = .false.
        if (served) then
            settled = last_factors_show_minimum(this, job, size, terms, v%errors)
            call scale_by_noise(job, this%state%at%fnorm**2, this%c%points - v%errors%rank, &
                                this%c%n, v%errors%cov)
        end if
        if (settled .and. .not. is_given(job%jacobian)) then
            if (.not. wants_curve_errors(this, job, v)) return
        end if

        call reset_tangent(v%t, job)
        this%c%exploring = .true.
        if (settled) then
            call take_jacobian(this, job, source, v%t)
        else
            call examine(this, job, source, served, v)
        end if
        this%c%exploring = .false.
        if (v%t%code < 0) then
            this%state%at%info = v%t%code
            v%status = stopped
        else if (v%status <= rank_deficient .and. wants_curve_errors(this, job, v)) then
            call estimate_curve_errors(this, job, source, v%t, v%errors)
        end if
    end subroutine judge

    !> The status of a run whose point is not worth checking, or else `converged`.
    pure integer(c_int) function ending(this) result(status)
        type(fit), intent(in) :: this

        status = converged
        associate (at => this%state%at)
            if (at%info < 0) then
                status = stopped
            else if (at%info == 0 .or. .not. is_finite(at%fnorm)) then
                status = not_finite
            else if (.not. all(is_finite(this%x))) then
                status = not_finite
            else if (at%info == lm_out_of_evaluations) then
                if (.not. has_vanished(this%c%n, this%c%start, this%start_norm, this%x, at%fnorm, &
                                       this%column_norms)) status = out_of_evaluations
            end if
        end associate
    end function ending

    pure logical function wants_curve_errors(this, job, v)
        type(fit), intent(in) :: this
        type(fit_job), intent(in) :: job
        type(verdict), intent(in) :: v

        wants_curve_errors = this%c%bounded .and. is_given(job%curve_cov)
        if (wants_curve_errors) wants_curve_errors = any(v%errors%marks == on_bound)
    end function wants_curve_errors

    !> The check that costs nothing, for factors whose rounding error is known to be small. A
    !> difference step must also have been too short to feel the model's curvature, which is so if
    !> it changed the model by far less than the noise.
    pure logical function last_factors_show_minimum(this, job, size, terms, u) result(shown)
        type(fit), intent(in) :: this
        type(fit_job), intent(in) :: job
        real(wp), value :: size, terms
        type(uncertainty), intent(in) :: u  !! with the covariance not yet scaled
        real(wp), parameter :: unfelt = 0.03_wp
        real(wp) :: fnorm, variance, rounding, squares, change
        integer(ip) :: j, k

        fnorm = this%state%at%fnorm
        rounding = rounding_level(this, job, size, terms)
        shown = fnorm <= rounding .and. job%absolute_sigma == 0
        if (shown) return
        variance = fnorm**2/real(max(this%c%points - this%c%n, 1_ip), wp)
        ! The sign of a slope is all that holds a parameter on its bound, so it must be sure.
        do k = u%rank + 1, this%c%n
            j = this%ipvt(k)
            if (room_of(this, j) > 0) return
            if (job%exact /= 0) cycle
            change = difference_step(this%x(j), this%relative)*this%column_norms(j)
            if (.not. change**2 < unfelt**2*variance) return
            change = longest_from_bound(this%c, j, this%x(j))*this%column_norms(j)
            if (.not. step_shows(change, this%relative*size) .and. change > 0) return
        end do
        squares = 0
        do k = 1, u%rank
            j = this%ipvt(k)
            squares = squares + this%qtf(k)**2
            if (is_weak(this, j, variance*u%cov(j, j))) return
            if (job%exact /= 0) cycle
            change = difference_step(this%x(j), this%relative)*this%column_norms(j)
            if (.not. change**2*(this%column_norms(j)**2*u%cov(j, j)) < unfelt**2*variance) return
        end do
        ! On a million points, ftol can end the run with a step of a fraction of an error. If that
        ! was a whole Gauss-Newton step, little of it is left.
        if (this%state%at%accepted .and. this%state%par == 0 .and. &
            squares <= job%options%ftol*fnorm**2) squares = squares/25
        shown = squares < allowed_offset(job, sqrt(variance), size, rounding, fnorm)**2
    end function last_factors_show_minimum

    !> The check by an accurate Jacobian, and the refinement.
    subroutine examine(this, job, source, served, v)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        logical, value :: served  !! whether there is a covariance from the last factors
        type(verdict), intent(inout) :: v
        integer, parameter :: most_rounds = 40
        integer :: round
        logical :: first_look

        associate (t => v%t, s => v%s, u => v%errors)
            if (job%f_scale == 0 .and. job%loss /= linear_loss .and. job%loss /= poisson_loss) then
                s%d%reach(:) = huge(1.0_wp)
                call settle_f_scale(this, job, source, t, s%d)
            end if
            if (.not. t%current) call linearise(this, job, source, t)
            if (t%code < 0) return
            u%narrow = .false.
            if (t%finite .and. .not. served) call estimate_errors(this, job, source, t, .false., u)
            first_look = .not. served

            v%status = not_finite
            s%may_restart = job%exact == 0 .and. job%refine /= 0
            s%on_edge = .false.
            do round = 1, most_rounds + int(this%c%n)
                call sharpen(this, job, source, t)
                if (t%code < 0 .or. .not. t%finite) return
                call seek_better_point(this, job, source, t, s)
                if (t%code < 0) call go_back(this, t, s)
                if (t%code >= 0 .and. s%finding == new_sizes) then
                    first_look = .false.
                    cycle
                end if
                if (t%code < 0 .or. s%finding /= better_point) exit
                if (job%refine == 0) then
                    call go_back(this, t, s)
                    call blame_lost_steps(this, job, source, v)
                    return
                end if
                v%refined = .true.
                if (this%state%at%nfev >= job%options%maxfev) s%finding = no_budget
                if (s%finding == no_budget) exit
            end do

            if (v%refined .or. s%finding /= minimum) call mark_bounds(this, u)
            if (t%code < 0) return
            if (s%finding == no_budget) then
                v%status = out_of_evaluations
                if (v%refined) this%state%at%info = lm_out_of_evaluations
            else if (s%finding /= minimum) then
                v%status = no_progress
                where (s%stranded) u%marks = on_plateau
            else
                first_look = first_look .and. t%current .and. .not. (v%refined .or. t%utmost) &
                    .and. (t%exact .eqv. job%exact /= 0)
                call sharpen(this, job, source, t)
                if (t%code < 0) return
                if (.not. first_look) call estimate_errors(this, job, source, t, .not. v%refined, u)
                v%status = merge(rank_deficient, converged, any(u%marks == undetermined))
                if (s%touching) where (u%marks == estimated) u%marks = touching_zero
                if (u%narrow) where (u%marks == estimated) u%marks = narrow_loss
            end if
        end associate
    end subroutine examine

    !> The status of a point that is no minimum and may not be refined. MINPACK's differences are to
    !> blame if a parameter has a slope that its step was too short to show.
    subroutine blame_lost_steps(this, job, source, v)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(verdict), intent(inout) :: v

        call mark_bounds(this, v%errors)
        call sharpen(this, job, source, v%t)
        if (v%t%code < 0) return
        associate (marks => v%errors%marks, norms => v%t%qr%norms)
            if (job%exact == 0) then
                where (norms > 0 .and. (this%column_norms == 0 .or. this%relative**2*v%t%size > &
                                        0.1_wp*norms*difference_step(this%x, this%relative)))
                    marks = unmoved
                end where
            end if
            where (v%t%dead) marks = on_plateau
            v%status = merge(step_lost, no_progress, &
                             any(marks == unmoved) .and. .not. any(marks == on_plateau))
        end associate
    end subroutine blame_lost_steps

end module pm_verdicts
