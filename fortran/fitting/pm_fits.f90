!> One fit in progress: a curve and the Levenberg-Marquardt state that is working on it.
!>
!> A fit runs on by itself until it has a Jacobian to be factored, and then waits, so that the
!> Jacobians of several fits can be factored together.
module pm_fits
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: ip, is_finite, wp
    use pm_bounds, only: bend_step, bounds_work, hold_at_bounds
    use pm_curves, only: apply_loss, cost_norm, curve, evaluate_at, get_jacobian, get_residual, &
        open_curve
    use pm_differences, only: relative_step
    use pm_fit_jobs, only: fit_job, not_a_number
    use pm_levenberg_marquardt, only: lm_judge, lm_propose, lm_small_gradient, lm_state, &
        lm_take_factors
    use pm_models, only: copy_row, evaluator
    use pm_trust_region, only: finish, finished, region, solver_options, wants_trial
    implicit none(type, external)
    private
    public :: fit, open_fit, begin_attempt, take_factors, run_to_jacobian

    type :: fit
        type(curve) :: c
        type(lm_state) :: state
        type(solver_options) :: options  !! with this attempt's factor
        integer :: attempt = 0           !! 0 while there is no curve
        real(wp) :: relative             !! the relative difference step
        real(wp) :: start_norm
        real(wp), allocatable :: x(:), diag(:), step(:), trial_x(:), work1(:), work2(:)
        real(wp), allocatable :: f(:, :)  !! the residual at x, and at the trial point
        integer :: current = 1            !! the column of f that belongs to x
        logical, allocatable :: held(:)
        ! Its lane of the batch's arrays: the Jacobian with its right side, and their factors.
        real(wp), pointer, contiguous :: system(:, :), r(:, :), qtf(:), column_norms(:)
        integer(c_int), pointer, contiguous :: ipvt(:)
    end type fit

contains

    subroutine open_fit(this, job, source, stat)
        type(fit), intent(out) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(in) :: source
        integer, intent(out) :: stat
        integer(ip) :: n

        call open_curve(this%c, job, stat)
        if (stat /= 0) return
        n = this%c%n
        allocate (this%x(n), this%diag(n), this%step(n), this%trial_x(n), this%work1(n), &
                  this%work2(n), this%f(job%m, 2), this%held(n), stat=stat)
        if (stat /= 0) return
        this%options = job%options
        this%relative = relative_step(source%env, job%options%epsfcn)
        call copy_row(job%diag, n, this%diag)
    end subroutine open_fit

    !> Start from the curve's first point. Each attempt has a tenth of the last one's radius.
    subroutine begin_attempt(this, job, source)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        integer(c_int) :: code

        this%attempt = this%attempt + 1
        this%options%factor = merge(job%options%factor, this%options%factor/10, this%attempt == 1)
        this%state = lm_state(at=region(fnorm=not_a_number))
        this%held(:) = .false.
        this%x(:) = this%c%start
        this%system(this%c%points + 1:, :) = 0
        call evaluate_at(this%c, source, this%x, code)
        if (code < 0) then
            this%f(:, this%current) = not_a_number
            call finish(this%state%at, code)
            return
        end if
        call get_residual(this%c, source, this%f(1, this%current))
        this%start_norm = cost_norm(this%c, job, this%f(1, this%current))
        this%state%at%fnorm = this%start_norm
        if (this%c%n == 0) call finish(this%state%at, lm_small_gradient)
    end subroutine begin_attempt

    !> Go on until the fit is finished, or `system` is ready to be factored.
    subroutine run_to_jacobian(this, job, source, work)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(bounds_work), intent(inout) :: work
        integer(c_int) :: code

        associate (at => this%state%at, c => this%c)
            do while (at%request == wants_trial)
                call try_step(this, job, source)
                if (at%request == wants_trial) call propose(this, source, work)
            end do
            if (at%request == finished) return
            ! The model's base point is x: the last point evaluated was accepted.
            call get_jacobian(c, job, source, this%x, this%f(1, this%current), this%relative, &
                              this%system, at%nfev, at%njev, code)
            if (code < 0) then
                call finish(at, code)
                return
            end if
            call copy(c%points, this%f(1, this%current), this%system(:, c%n + 1))
            call apply_loss(c, job, at%iteration > 1 .and. this%state%par == 0 .and. &
                            this%state%predicted < 0.01_wp, this%system)
        end associate
    end subroutine run_to_jacobian

    !> Once `system` is factored: take in the factors and choose a step.
    subroutine take_factors(this, source, work)
        type(fit), intent(inout) :: this
        type(evaluator), intent(in) :: source
        type(bounds_work), intent(inout) :: work

        associate (c => this%c)
            if (c%bounded) then
                call hold_at_bounds(source%env, c%n, this%x, c%start, c%lower, c%upper, &
                                    this%state%at%fnorm, this%column_norms, this%r, this%ipvt, &
                                    this%qtf, this%held, work)
            end if
            call lm_take_factors(this%state, this%options, c%n, this%x, this%r, c%n, this%ipvt, &
                                 this%qtf, this%column_norms, this%diag, this%work1)
        end associate
        if (this%state%at%request == wants_trial) call propose(this, source, work)
    end subroutine take_factors

    subroutine propose(this, source, work)
        type(fit), intent(inout) :: this
        type(evaluator), intent(in) :: source
        type(bounds_work), intent(inout) :: work

        associate (c => this%c)
            call lm_propose(source%env, this%state, c%n, this%x, this%r, c%n, this%ipvt, this%qtf, &
                            this%diag, this%step, this%trial_x, this%work1, this%work2)
            if (.not. c%bounded) return
            if (all(is_finite(this%trial_x))) then
                call bend_step(source%env, this%state, c%n, this%x, c%lower, c%upper, this%r, &
                               this%ipvt, this%qtf, this%diag, this%step, this%trial_x, work)
            end if
            ! A point that is not finite is in no box.
            if (.not. all(is_finite(this%trial_x))) call finish(this%state%at, 0_c_int)
        end associate
    end subroutine propose

    subroutine try_step(this, job, source)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        integer(c_int) :: code
        integer :: trial

        call evaluate_at(this%c, source, this%trial_x, code)
        this%state%at%nfev = this%state%at%nfev + 1
        if (code < 0) then
            call finish(this%state%at, code)
            return
        end if
        trial = 3 - this%current
        call get_residual(this%c, source, this%f(1, trial))
        call lm_judge(source%env, this%state, this%options, this%c%n, &
                      cost_norm(this%c, job, this%f(1, trial)), this%diag, this%trial_x, this%x)
        if (this%state%at%accepted) this%current = trial
    end subroutine try_step

    pure subroutine copy(m, from, to)
        integer(ip), value :: m
        real(wp), intent(in) :: from(m)
        real(wp), intent(out) :: to(m)

        to = from
    end subroutine copy

end module pm_fits
