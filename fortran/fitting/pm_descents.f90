!> Going on downhill from where MINPACK stopped: the same iteration, served with accurate Jacobians
!> and ended by the offset.
module pm_descents
    use pm_base, only: ip, is_finite, wp
    use pm_bounds, only: bend_step, bounds_work, open_bounds_work
    use pm_curves, only: cost_norm, own_f_scale
    use pm_fit_jobs, only: fit_job, poisson_loss
    use pm_fits, only: fit
    use pm_levenberg_marquardt, only: lm_judge, lm_propose, lm_state, lm_take_factors
    use pm_models, only: evaluator
    use pm_norms, only: enorm
    use pm_ranks, only: variance_of_row
    use pm_tangents, only: least_change, norm_at, sharpen, tangent
    use pm_thresholds, only: is_gain
    use pm_trust_region, only: finished, own_scales, region, solver_options, wants_trial
    implicit none(type, external)
    private
    public :: descent, open_descent, move_to, descend, settle_f_scale, touches_zero, follow_edge

    type :: descent
        logical :: exhausted  !! whether the last one ran into maxfev
        logical :: arrived    !! whether the last one ended at a small offset
        real(wp), allocatable :: diag(:)
        !> How far each parameter can move before the cost feels it, where a scan has found that.
        real(wp), allocatable :: reach(:)
        type(bounds_work) :: bounds
    end type descent

    !> Below this Poisson mean, an empty bin is at the edge of what the model may predict.
    real(wp), parameter :: faint = 1.0e-3_wp

contains

    subroutine open_descent(d, n, stat)
        type(descent), intent(out) :: d
        integer(ip), value :: n
        integer, intent(out) :: stat

        allocate (d%diag(n), d%reach(n), stat=stat)
        if (stat == 0) call open_bounds_work(d%bounds, n, stat)
    end subroutine open_descent

    !> Make x the fit's point, whatever its cost.
    subroutine move_to(this, job, source, t, x)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        real(wp), intent(in) :: x(this%c%n)
        real(wp) :: norm

        norm = norm_at(this%c, job, source, t, x)
        if (t%code < 0) return
        this%x(:) = x
        this%f(:this%c%points, this%current) = t%other(:this%c%points)
        this%state%at%fnorm = norm
        t%current = .false.
    end subroutine move_to

    !> Iterate until the offset is negligible, no step helps, or maxfev is reached.
    subroutine descend(this, job, source, t, d, roughly)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        type(descent), intent(inout) :: d
        logical, intent(in), optional :: roughly  !! present if another descent will follow
        real(wp), parameter :: rough = 1.0e-2_wp, fine = 1.0e-5_wp  ! in standard errors
        integer, parameter :: patience = 25  ! steps, for a descent that gains nothing
        integer, parameter :: ample = 50     ! evaluations for each parameter, for the same
        type(lm_state) :: state
        type(solver_options) :: options
        real(wp) :: enough, first_norm
        integer(ip) :: first_nfev

        ! The iteration opens its own region only in its first step, so that is skipped.
        state = lm_state(at=region(fnorm=this%state%at%fnorm, iteration=2))
        options = solver_options(0, 0, 0, 0, 0, huge(options%maxfev), own_scales)
        first_norm = this%state%at%fnorm
        first_nfev = this%state%at%nfev
        d%arrived = .false.
        d%exhausted = .false.
        associate (at => this%state%at)
            do while (state%at%request /= finished)
                call sharpen(this, job, source, t)
                if (t%code < 0 .or. .not. t%finite) return
                d%arrived = t%offset <= max(rough*t%noise, t%rounding)
                enough = min(fine*t%noise, sqrt(job%options%ftol)*at%fnorm)
                if (present(roughly)) enough = rough*t%noise
                if (t%offset <= max(enough, epsilon(enough)*t%size)) return
                if (state%at%iteration > patience) then
                    if (.not. is_gain(first_norm, at%fnorm, least_change(t))) return
                end if
                if (is_spent(this%c%probed)) return
                at%nfev = at%nfev + this%c%probed
                if (t%exact) at%njev = at%njev + 1

                if (state%at%iteration == 2) call open_region(this, t, d, state%at)
                options%ftol = (enough/at%fnorm)**2
                call hand_over(this, t, d, options, state)
                do while (state%at%request == wants_trial)
                    if (is_spent(0_ip)) return
                    call try_step(this, job, source, t, d, options, state)
                    if (t%code < 0) return
                end do
            end do
        end associate

    contains

        !> A descent that has gained nothing from `ample` evaluations has had its chance. It is not
        !> charged for them, so it is not `exhausted` either.
        logical function is_spent(more)
            integer(ip), intent(in) :: more

            is_spent = this%state%at%nfev + more >= job%options%maxfev
            d%exhausted = is_spent .and. (job%options%maxfev - first_nfev < ample*(this%c%n + 1) &
                .or. is_gain(first_norm, this%state%at%fnorm, least_change(t)))
        end function is_spent

    end subroutine descend

    !> A column that all but vanishes would let its parameter fly, so its reach restrains it. The
    !> radius admits a whole Gauss-Newton step.
    subroutine open_region(this, t, d, at)
        type(fit), intent(inout) :: this
        type(tangent), intent(in) :: t
        type(descent), intent(inout) :: d
        type(region), intent(inout) :: at

        d%diag(:) = max(t%qr%norms, t%noise/d%reach, tiny(1.0_wp))
        this%work1(:) = d%diag*this%x
        at%xnorm = enorm(this%c%n, this%work1)
        at%delta = at%fnorm*sqrt(sum(abs(t%qr%cov)))
    end subroutine open_region

    !> Give the iteration the tangent's factors, without the columns beyond their rank.
    subroutine hand_over(this, t, d, options, state)
        type(fit), intent(inout) :: this
        type(tangent), intent(in) :: t
        type(descent), intent(inout) :: d
        type(solver_options), intent(in) :: options
        type(lm_state), intent(inout) :: state
        integer(ip) :: k, n

        n = this%c%n
        this%ipvt = t%qr%order
        this%qtf = t%qr%qtf
        do k = 1, n
            this%r(:k, k) = merge(t%qr%r(:k, k)*t%qr%norms(this%ipvt(k)), 0.0_wp, k <= t%qr%rank)
        end do
        call lm_take_factors(state, options, n, this%x, this%r, n, this%ipvt, this%qtf, &
                             t%qr%norms, d%diag, this%work1)
    end subroutine hand_over

    subroutine try_step(this, job, source, t, d, options, state)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        type(descent), intent(inout) :: d
        type(solver_options), intent(in) :: options
        type(lm_state), intent(inout) :: state
        real(wp) :: norm

        associate (c => this%c)
            call lm_propose(source%env, state, c%n, this%x, this%r, c%n, this%ipvt, this%qtf, &
                            d%diag, this%step, this%trial_x, this%work1, this%work2)
            if (c%bounded .and. all(is_finite(this%trial_x))) then
                call bend_step(source%env, state, c%n, this%x, c%lower, c%upper, this%r, &
                               this%ipvt, this%qtf, d%diag, this%step, this%trial_x, d%bounds)
            end if
            if (.not. (all(is_finite(this%trial_x)) .and. is_finite(state%expected))) then
                state%at%request = finished
                return
            end if
            norm = norm_at(c, job, source, t, this%trial_x)
            this%state%at%nfev = this%state%at%nfev + 1
            if (t%code < 0) return
            call lm_judge(source%env, state, options, c%n, norm, d%diag, this%trial_x, this%x)
            if (.not. state%at%accepted) return
            this%f(:c%points, this%current) = t%other(:c%points)
        end associate
        this%state%at%fnorm = state%at%fnorm
        t%current = .false.
    end subroutine try_step

    !> Alternate between taking f_scale from the residuals and minimising, until they agree.
    subroutine settle_f_scale(this, job, source, t, d)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        type(descent), intent(inout) :: d
        integer, parameter :: most_turns = 30
        real(wp) :: f_scale
        integer :: turn

        d%exhausted = .false.
        do turn = 1, most_turns
            f_scale = own_f_scale(this%c, job, this%f(:, this%current))
            if (abs(f_scale - this%c%f_scale) <= 0.01_wp*f_scale) return
            this%c%f_scale = f_scale
            this%state%at%fnorm = cost_norm(this%c, job, this%f(:, this%current))
            t%current = .false.
            call descend(this, job, source, t, d, roughly=.true.)
            if (t%code < 0 .or. d%exhausted) return
        end do
    end subroutine settle_f_scale

    !> Whether a Poisson model rests on zero at empty bins. Fisher's weights then grow without
    !> limit, until those bins alone decide a combination of the parameters: their leverage is 1.
    logical function touches_zero(this, job, t)
        type(fit), intent(in) :: this
        type(fit_job), intent(in) :: job
        type(tangent), intent(inout) :: t
        real(wp) :: leverage
        integer(ip) :: i

        touches_zero = .false.
        if (job%loss /= poisson_loss) return
        leverage = 0
        do i = 1, this%c%points
            if (this%c%y(i) /= 0 .or. t%residual(i) > faint) cycle
            leverage = leverage + variance_of_row(t%qr, job%m, t%jacobian, i)*t%scales(i)**2
        end do
        touches_zero = leverage > 0.5_wp
    end function touches_zero

    !> Minimise along the edge where a Poisson model is zero, at which the iteration jams, by the
    !> method of multipliers (Hestenes, 1969; Powell, 1969): each floor rises by as much as its mean
    !> is below a margin, until none is negative.
    subroutine follow_edge(this, job, source, t, d)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        type(descent), intent(inout) :: d
        real(wp), parameter :: margin = 1.0e-6_wp, first_softness = 1.0e-3_wp, hardening = 4
        integer, parameter :: most_turns = 10
        real(wp) :: x(this%c%n)
        integer :: turn
        logical :: settled

        t%softness = first_softness
        associate (means => this%f(:this%c%points, this%current), &
                   floors => t%floors(:this%c%points))
            floors = margin + t%softness/10
            do turn = 1, most_turns
                x = this%x
                call move_to(this, job, source, t, x)
                call descend(this, job, source, t, d)
                ! What lies below its floor, over the softness, is the multiplier.
                floors = merge(max(0.0_wp, floors - means), 0.0_wp, this%c%y(:this%c%points) == 0)
                settled = all(means >= 0) .and. sum(floors*means) <= 100*margin*t%softness
                if (settled .or. t%code < 0 .or. d%exhausted) exit
                floors = margin + floors/hardening
                t%softness = t%softness/hardening
            end do
        end associate
        d%arrived = d%arrived .and. settled
        t%softness = 0
        t%current = .false.
        this%state%at%fnorm = cost_norm(this%c, job, this%f(:, this%current))
    end subroutine follow_edge

end module pm_descents
