!> The Levenberg-Marquardt iteration of Moré (1978), as a resumable state.
!>
!> It sees the problem only through J*P = Q*R, transpose(Q)*f and norms of residuals, so nothing
!> here depends on the number of residuals or on how the factors were found. A driver calls
!> `lm_take_factors` when the state wants a Jacobian, and `lm_propose` then `lm_judge` when it
!> wants a trial.
module pm_levenberg_marquardt
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: environment, ip, larger, smaller, wp
    use pm_damped_step, only: lmpar
    use pm_norms, only: enorm
    use pm_products, only: dot
    use pm_trust_region, only: accept_ratio, finish, move_to_trial, open_region, region, &
        solver_options, take_step, wants_jacobian, wants_trial, widen_scales
    implicit none(type, external)
    private
    public :: lm_state, lm_take_factors, lm_take_gradient, lm_propose, lm_predict, lm_judge, &
        lm_is_closing, triangle_times

    integer(c_int), parameter, public :: lm_small_reduction = 1, lm_small_radius = 2, &
        lm_both_small = 3, lm_small_gradient = 4, lm_out_of_evaluations = 5, &
        lm_ftol_too_small = 6, lm_xtol_too_small = 7, lm_gtol_too_small = 8

    !> Reductions and slopes are fractions of the sum of squares at x.
    type :: lm_state
        type(region) :: at
        real(wp) :: par = 0        !! the damping of the last step
        real(wp) :: gnorm = 0      !! the largest cosine between the residual and a column of J
        real(wp) :: predicted = 0  !! the reduction that the linear model gives the proposed step
        real(wp) :: expected = 0   !! the same for the step tried, which bounds may have bent
        real(wp) :: slope = 0      !! half the derivative along the step tried
    end type lm_state

contains

    !> Take in the factorised Jacobian at x.
    subroutine lm_take_factors(state, options, n, x, r, ldr, ipvt, qtf, column_norms, diag, work)
        type(lm_state), intent(inout) :: state
        type(solver_options), intent(in) :: options
        integer(ip), value :: n, ldr
        real(wp), intent(in) :: x(n), r(ldr, *), qtf(n)
        integer(c_int), intent(in) :: ipvt(n)
        real(wp), intent(in) :: column_norms(n)  !! of J, in its own order
        real(wp), intent(inout) :: diag(n)
        real(wp), intent(out) :: work(n)
        real(wp) :: norm, gnorm
        integer(ip) :: j

        gnorm = 0
        if (state%at%fnorm /= 0) then
            work = qtf/state%at%fnorm
            do j = 1, n
                norm = column_norms(ipvt(j))
                if (norm /= 0) gnorm = larger(gnorm, abs(dot(j, r(1, j), work)/norm))
            end do
        end if
        call lm_take_gradient(state, options, n, x, gnorm, column_norms, diag, work)
    end subroutine lm_take_factors

    !> The decisions that follow from a Jacobian.
    subroutine lm_take_gradient(state, options, n, x, gnorm, column_norms, diag, work)
        type(lm_state), intent(inout) :: state
        type(solver_options), intent(in) :: options
        integer(ip), value :: n
        real(wp), intent(in) :: x(n), column_norms(n)
        real(wp), value :: gnorm
        real(wp), intent(inout) :: diag(n)
        real(wp), intent(out) :: work(n)

        if (state%at%iteration == 1) then
            call open_region(state%at, options, n, x, column_norms, diag, work)
        end if

        state%gnorm = gnorm
        if (gnorm <= options%gtol) then
            call finish(state%at, lm_small_gradient)
        else
            call widen_scales(options, n, column_norms, diag)
            state%at%request = wants_trial
        end if
    end subroutine lm_take_gradient

    !> Choose the next point to try.
    subroutine lm_propose(env, state, n, x, r, ldr, ipvt, qtf, diag, step, trial_x, work1, work2)
        type(environment), intent(in) :: env
        type(lm_state), intent(inout) :: state
        integer(ip), value :: n, ldr
        real(wp), intent(in) :: x(n), qtf(n), diag(n)
        real(wp), intent(inout) :: r(ldr, *)  !! the part below the diagonal is work space
        integer(c_int), intent(in) :: ipvt(n)
        real(wp), intent(out) :: step(n), trial_x(n), work1(n), work2(n)

        call lmpar(env, n, r, ldr, ipvt, diag, qtf, state%at%delta, state%par, step, trial_x, &
                   work1, work2, state%at%pnorm)
        call take_step(n, x, step, trial_x)
        call triangle_times(n, r, ldr, ipvt, step, work1)
        call lm_predict(state, enorm(n, work1))
    end subroutine lm_propose

    !> Say what is expected of a step, whose damping and scaled norm are in the state.
    pure subroutine lm_predict(state, change)
        type(lm_state), intent(inout) :: state
        real(wp), value :: change  !! the norm of J*step
        real(wp) :: linear, damping

        associate (at => state%at)
            if (at%iteration == 1) at%delta = smaller(at%delta, at%pnorm)
            linear = (change/at%fnorm)**2
            damping = ((sqrt(state%par)*at%pnorm)/at%fnorm)**2
        end associate
        state%predicted = linear + damping/0.5_wp
        state%expected = state%predicted
        state%slope = -(linear + damping)
    end subroutine lm_predict

    !> Given the residual's norm at the trial point: resize the region, accept or reject, and test
    !> for the end. If the step is accepted, the driver must keep the trial residual.
    subroutine lm_judge(env, state, options, n, trial_norm, diag, trial_x, x)
        type(environment), intent(in) :: env
        type(lm_state), intent(inout) :: state
        type(solver_options), intent(in) :: options
        integer(ip), value :: n
        real(wp), value :: trial_norm
        real(wp), intent(in) :: diag(n)
        real(wp), intent(inout) :: trial_x(n), x(n)
        real(wp) :: actual, ratio, shrink
        logical :: small_reduction, small_radius

        ! Where a test is negated, that is to send a NaN the way the original sends it.
        associate (at => state%at)
            actual = -1
            if (0.1_wp*trial_norm < at%fnorm) actual = 1 - (trial_norm/at%fnorm)**2
            ratio = 0
            if (state%expected /= 0) ratio = actual/state%expected

            if (.not. ratio > 0.25_wp) then
                ! After a rise, go to the minimum of the parabola along the step.
                shrink = 0.5_wp
                if (actual < 0) shrink = (0.5_wp*state%slope)/(state%slope + 0.5_wp*actual)
                if (0.1_wp*trial_norm >= at%fnorm .or. shrink < 0.1_wp) shrink = 0.1_wp
                at%delta = shrink*smaller(at%delta, at%pnorm/0.1_wp)
                state%par = state%par/shrink
            else if (state%par == 0 .or. ratio >= 0.75_wp) then
                at%delta = at%pnorm/0.5_wp
                state%par = 0.5_wp*state%par
            end if

            at%accepted = .not. ratio < accept_ratio
            if (at%accepted) call move_to_trial(at, n, trial_norm, diag, trial_x, x)

            small_reduction = reduction_within(options%ftol, actual, state%predicted, ratio)
            small_radius = at%delta <= options%xtol*at%xnorm
            if (small_reduction) then
                call finish(at, merge(lm_both_small, lm_small_reduction, small_radius))
            else if (small_radius) then
                call finish(at, lm_small_radius)
            else if (state%gnorm <= env%epsilon) then
                call finish(at, lm_gtol_too_small)
            else if (at%delta <= env%epsilon*at%xnorm) then
                call finish(at, lm_xtol_too_small)
            else if (reduction_within(env%epsilon, actual, state%predicted, ratio)) then
                call finish(at, lm_ftol_too_small)
            else if (at%nfev >= options%maxfev) then
                call finish(at, lm_out_of_evaluations)
            else if (at%accepted) then
                at%request = wants_jacobian
            end if
        end associate
    end subroutine lm_judge

    !> A guess at whether the step that has been proposed will be the last.
    pure logical function lm_is_closing(state, options)
        type(lm_state), intent(in) :: state
        type(solver_options), intent(in) :: options

        lm_is_closing = state%predicted <= options%ftol .or. &
            2*state%at%pnorm <= options%xtol*state%at%xnorm
    end function lm_is_closing

    pure logical function reduction_within(tolerance, actual, predicted, ratio)
        real(wp), intent(in) :: tolerance, actual, predicted, ratio

        reduction_within = abs(actual) <= tolerance .and. predicted <= tolerance .and. &
            0.5_wp*ratio <= 1
    end function reduction_within

    !> product = R*transpose(P)*step, which is J*step seen through Q.
    pure subroutine triangle_times(n, r, ldr, ipvt, step, product)
        integer(ip), value :: n, ldr
        real(wp), intent(in) :: r(ldr, *), step(n)
        integer(c_int), intent(in) :: ipvt(n)
        real(wp), intent(out) :: product(n)
        integer(ip) :: i, j

        do j = 1, n
            product(j) = 0
            !GCC$ novector
            do i = 1, j
                product(i) = product(i) + r(i, j)*step(ipvt(j))
            end do
        end do
    end subroutine triangle_times

end module pm_levenberg_marquardt
