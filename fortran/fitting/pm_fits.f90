!> One fit in progress: a curve and the Levenberg-Marquardt state that is working on it.
!>
!> `run_alone` makes a whole attempt. Its parts are public so that a batch can do the arithmetic of
!> several fits at once, and leave the decisions here.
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
    use pm_long_sums, only: long_vector
    use pm_models, only: copy_row, evaluator
    use pm_qr, only: factor_least_squares
    use pm_tall_qr, only: triangle_of_tall, widest_tall
    use pm_trust_region, only: finish, finished, region, solver_options, wants_jacobian, wants_trial
    implicit none(type, external)
    private
    public :: fit, open_fit, run_alone, begin_attempt, open_attempt, take_start, run_to_jacobian, &
        find_system, is_near, factor_alone, hold, keep_in_box, try_step, judge_trial, return_to_x

    type :: fit
        type(curve) :: c
        type(lm_state) :: state
        type(solver_options) :: options  !! with this attempt's factor
        integer :: attempt = 0           !! 0 while there is no curve
        logical :: is_seated = .false.   !! whether it has a lane in a batch
        real(wp) :: relative             !! the relative difference step
        real(wp) :: start_norm
        real(wp), allocatable :: x(:), diag(:), step(:), trial_x(:), work1(:), work2(:)
        real(wp), allocatable :: f(:, :)  !! the residual at x, and at the trial point
        integer :: current = 1            !! the column of f that belongs to x
        logical, allocatable :: held(:)
        real(wp), pointer, contiguous :: system(:, :)  !! work: the Jacobian, and its right side
        real(wp), allocatable :: r(:, :), qtf(:), column_norms(:)  !! their last factors
        integer(c_int), allocatable :: ipvt(:)
    end type fit

contains

    subroutine open_fit(this, job, source, stat)
        type(fit), intent(out) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(in) :: source
        integer, intent(out) :: stat
        integer(ip) :: j, n

        call open_curve(this%c, job, stat)
        if (stat /= 0) return
        n = this%c%n
        allocate (this%x(n), this%diag(n), this%step(n), this%trial_x(n), this%work1(n), &
                  this%work2(n), this%f(job%m, 2), this%held(n), this%r(n, n), this%qtf(n), &
                  this%column_norms(n), this%ipvt(n), stat=stat)
        if (stat /= 0) return
        do j = 1, n
            this%ipvt(j) = int(j, c_int)
        end do
        this%options = job%options
        this%relative = relative_step(source%env, job%options%epsfcn)
        call copy_row(job%diag, n, this%diag)
    end subroutine open_fit

    subroutine run_alone(this, job, source, work)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(bounds_work), intent(inout) :: work

        call begin_attempt(this, job, source)
        do
            call run_to_jacobian(this, job, source, work)
            if (this%state%at%request == finished) exit
            call factor_alone(this, source)
            if (this%c%bounded) call hold(this, source, work)
            call lm_take_factors(this%state, this%options, this%c%n, this%x, this%r, this%c%n, &
                                 this%ipvt, this%qtf, this%column_norms, this%diag, this%work1)
            if (this%state%at%request == wants_trial) call propose(this, source, work)
        end do
    end subroutine run_alone

    subroutine begin_attempt(this, job, source)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source

        call open_attempt(this, job)
        call return_to_x(this, source)
        if (this%state%at%request == finished) return
        call take_start(this, cost_norm(this%c, job, this%f(1, this%current)))
    end subroutine begin_attempt

    !> Start from the curve's first point. Each attempt has a tenth of the last one's radius.
    subroutine open_attempt(this, job)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job

        this%attempt = this%attempt + 1
        this%options%factor = merge(job%options%factor, this%options%factor/10, this%attempt == 1)
        this%state = lm_state(at=region(fnorm=not_a_number))
        this%held(:) = .false.
        this%x(:) = this%c%start
    end subroutine open_attempt

    subroutine take_start(this, norm)
        type(fit), intent(inout) :: this
        real(wp), value :: norm  !! the root of the cost there

        this%start_norm = norm
        this%state%at%fnorm = norm
        if (this%c%n == 0) call finish(this%state%at, lm_small_gradient)
    end subroutine take_start

    !> Make x the model's base point, and find the residual there.
    subroutine return_to_x(this, source)
        type(fit), intent(inout) :: this
        type(evaluator), intent(inout) :: source
        integer(c_int) :: code

        call evaluate_at(this%c, source, this%x, code)
        if (code < 0) then
            this%f(:, this%current) = not_a_number
            call finish(this%state%at, code)
        else
            call get_residual(this%c, source, this%f(1, this%current))
        end if
    end subroutine return_to_x

    !> Go on until the fit is finished, or `system` is ready to be factored.
    subroutine run_to_jacobian(this, job, source, work)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(bounds_work), intent(inout) :: work

        do while (this%state%at%request == wants_trial)
            call try_step(this, job, source)
            if (this%state%at%request == wants_trial) call propose(this, source, work)
        end do
        if (this%state%at%request == wants_jacobian) call find_system(this, job, source)
    end subroutine run_to_jacobian

    !> The model's base point must be x.
    subroutine find_system(this, job, source)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        integer(c_int) :: code

        associate (at => this%state%at, c => this%c)
            call get_jacobian(c, job, source, this%x, this%f(1, this%current), this%relative, &
                              this%system, at%nfev, at%njev, code)
            if (code < 0) then
                call finish(at, code)
                return
            end if
            call copy(c%points, this%f(1, this%current), this%system(:, c%n + 1))
            call apply_loss(c, job, is_near(this), this%system)
        end associate
    end subroutine find_system

    !> Whether the minimum is close.
    pure logical function is_near(this)
        type(fit), intent(in) :: this

        is_near = this%state%at%iteration > 1 .and. this%state%par == 0 .and. &
            this%state%predicted < 0.01_wp
    end function is_near

    subroutine factor_alone(this, source)
        type(fit), intent(inout) :: this
        type(evaluator), intent(in) :: source
        integer(ip) :: j, n

        n = this%c%n
        if (this%c%points >= long_vector .and. n <= widest_tall) then
            call triangle_of_tall(source%env, this%c%points, n, this%system, source%m, this%r, &
                                  this%qtf, this%ipvt, this%column_norms)
            return
        end if
        call factor_least_squares(source%env, this%c%points, n, this%system(:, :n), source%m, &
                                  this%system(:, n + 1), this%ipvt, this%column_norms, &
                                  this%work1, this%work2)
        do j = 1, n
            this%r(:j, j) = this%system(:j, j)
            this%qtf(j) = this%system(j, n + 1)
        end do
    end subroutine factor_alone

    !> Take out of new factors the parameters that are pressed against their bounds.
    subroutine hold(this, source, work)
        type(fit), intent(inout) :: this
        type(evaluator), intent(in) :: source
        type(bounds_work), intent(inout) :: work

        associate (c => this%c)
            call hold_at_bounds(source%env, c%n, this%x, c%start, c%lower, c%upper, &
                                this%state%at%fnorm, this%column_norms, this%r, this%ipvt, &
                                this%qtf, this%held, work)
        end associate
    end subroutine hold

    subroutine propose(this, source, work)
        type(fit), intent(inout) :: this
        type(evaluator), intent(in) :: source
        type(bounds_work), intent(inout) :: work

        call lm_propose(source%env, this%state, this%c%n, this%x, this%r, this%c%n, this%ipvt, &
                        this%qtf, this%diag, this%step, this%trial_x, this%work1, this%work2)
        if (this%c%bounded) call keep_in_box(this, source, work)
    end subroutine propose

    subroutine keep_in_box(this, source, work)
        type(fit), intent(inout) :: this
        type(evaluator), intent(in) :: source
        type(bounds_work), intent(inout) :: work

        associate (c => this%c)
            if (all(is_finite(this%trial_x))) then
                call bend_step(source%env, this%state, c%n, this%x, c%lower, c%upper, this%r, &
                               this%ipvt, this%qtf, this%diag, this%step, this%trial_x, work)
            end if
            ! A point that is not finite is in no box.
            if (.not. all(is_finite(this%trial_x))) call finish(this%state%at, 0_c_int)
        end associate
    end subroutine keep_in_box

    subroutine try_step(this, job, source)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        integer(c_int) :: code
        integer :: trial

        call evaluate_at(this%c, source, this%trial_x, code)
        if (code < 0) then
            this%state%at%nfev = this%state%at%nfev + 1
            call finish(this%state%at, code)
            return
        end if
        trial = 3 - this%current
        call get_residual(this%c, source, this%f(1, trial))
        call judge_trial(this, source, cost_norm(this%c, job, this%f(1, trial)))
        if (this%state%at%accepted) this%current = trial
    end subroutine try_step

    subroutine judge_trial(this, source, norm)
        type(fit), intent(inout) :: this
        type(evaluator), intent(in) :: source
        real(wp), value :: norm  !! the root of the cost at the trial point

        this%state%at%nfev = this%state%at%nfev + 1
        call lm_judge(source%env, this%state, this%options, this%c%n, norm, this%diag, &
                      this%trial_x, this%x)
    end subroutine judge_trial

    pure subroutine copy(m, from, to)
        integer(ip), value :: m
        real(wp), intent(in) :: from(m)
        real(wp), intent(out) :: to(m)

        to = from
    end subroutine copy

end module pm_fits
