!> Powell's hybrid iteration (1970), as a resumable state.
!>
!> Dogleg steps on J = Q*R, which Broyden's update keeps current until two steps in a row fail.
!> A driver calls `hybrid_take_jacobian` when the state wants one, and `hybrid_propose` then
!> `hybrid_judge` when it wants a trial. R is packed by rows.
module pm_powell_hybrid
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: environment, ip, larger, smaller, wp
    use pm_dogleg_step, only: dogleg
    use pm_norms, only: enorm, scaled_norm
    use pm_products, only: column_dots, packed_times
    use pm_qr, only: qform, qrfac
    use pm_trust_region, only: accept_ratio, finish, move_to_trial, open_region, region, &
        solver_options, take_step, wants_jacobian, wants_trial, widen_scales
    use pm_updates, only: r1mpyq, r1updt
    implicit none(type, external)
    private
    public :: hybrid_state, hybrid_take_jacobian, hybrid_propose, hybrid_judge
    !> Their decisions, for a caller that does the arithmetic itself.
    public :: hybrid_take_norms, hybrid_take_length, hybrid_reduction, hybrid_resize, &
        hybrid_decide

    integer(c_int), parameter, public :: hybrid_converged = 1, hybrid_out_of_evaluations = 2, &
        hybrid_xtol_too_small = 3, hybrid_slow_jacobians = 4, hybrid_slow_steps = 5

    type :: hybrid_state
        type(region) :: at
        integer(ip) :: successes = 0, failures = 0  !! the current run of good or poor steps
        integer :: slow_steps = 0      !! trials since the sum of squares fell by a thousandth
        integer :: slow_jacobians = 0  !! Jacobians since it fell by a tenth
        logical :: jacobian_is_fresh = .true.
    end type hybrid_state

contains

    !> Factor the Jacobian at x.
    subroutine hybrid_take_jacobian(env, state, options, n, x, fvec, q, ldq, r, qtf, diag, &
                                    rdiag, column_norms, work)
        type(environment), intent(in) :: env
        type(hybrid_state), intent(inout) :: state
        type(solver_options), intent(in) :: options
        integer(ip), value :: n, ldq
        real(wp), intent(in) :: x(n), fvec(n)
        real(wp), intent(inout) :: q(ldq, *)  !! the Jacobian on entry
        real(wp), intent(inout) :: r(*), diag(n)
        real(wp), intent(out) :: qtf(n)
        real(wp), intent(out) :: rdiag(n), column_norms(n), work(n)  !! work space
        integer(ip) :: i, diagonal

        qtf = fvec
        call qrfac(env, n, n, q, ldq, rdiag, column_norms, work, rhs=qtf)
        diagonal = 1
        do i = 1, n
            r(diagonal) = rdiag(i)
            r(diagonal + 1:diagonal + n - i) = q(i, i + 1:n)
            diagonal = diagonal + n - i + 1
        end do
        call qform(env, n, n, q, ldq, work)
        call hybrid_take_norms(state, options, n, x, column_norms, diag, work)
    end subroutine hybrid_take_jacobian

    !> Take in the norms of the columns of a fresh Jacobian.
    subroutine hybrid_take_norms(state, options, n, x, column_norms, diag, work)
        type(hybrid_state), intent(inout) :: state
        type(solver_options), intent(in) :: options
        integer(ip), value :: n
        real(wp), intent(in) :: x(n), column_norms(n)
        real(wp), intent(inout) :: diag(n)
        real(wp), intent(out) :: work(n)

        if (state%at%iteration == 1) then
            call open_region(state%at, options, n, x, column_norms, diag, work)
        end if
        call widen_scales(options, n, column_norms, diag)
        state%jacobian_is_fresh = .true.
        state%at%request = wants_trial
    end subroutine hybrid_take_norms

    !> Choose the next point to try.
    subroutine hybrid_propose(env, state, n, x, r, qtf, diag, step, trial_x, work)
        type(environment), intent(in) :: env
        type(hybrid_state), intent(inout) :: state
        integer(ip), value :: n
        real(wp), intent(in) :: x(n), r(*), qtf(n), diag(n)
        real(wp), intent(out) :: step(n), trial_x(n), work(n)

        call dogleg(env, n, r, diag, qtf, state%at%delta, step, trial_x, work)
        call take_step(n, x, step, trial_x)
        call hybrid_take_length(state, scaled_norm(n, diag, step, work))
    end subroutine hybrid_propose

    !> Take in the scaled norm of the step that is proposed.
    pure subroutine hybrid_take_length(state, length)
        type(hybrid_state), intent(inout) :: state
        real(wp), value :: length

        state%at%pnorm = length
        if (state%at%iteration == 1) state%at%delta = smaller(state%at%delta, length)
    end subroutine hybrid_take_length

    !> Given the residual at the trial point: resize the region, accept or reject, test for the
    !> end, and learn from the step.
    subroutine hybrid_judge(env, state, options, n, trial_f, diag, step, trial_x, x, fvec, &
                            q, ldq, r, qtf, model_f)
        type(environment), intent(in) :: env
        type(hybrid_state), intent(inout) :: state
        type(solver_options), intent(in) :: options
        integer(ip), value :: n, ldq
        real(wp), intent(in) :: trial_f(n), diag(n)
        real(wp), intent(inout) :: step(n), trial_x(n)  !! overwritten
        real(wp), intent(inout) :: x(n), fvec(n), q(ldq, *), r(*), qtf(n)
        real(wp), intent(out) :: model_f(n)  !! work: the linear model's residual, seen through Q
        real(wp) :: trial_norm, actual, ratio
        integer(ip) :: j

        trial_norm = enorm(n, trial_f)
        call packed_times(n, r, step, model_f)
        !GCC$ novector
        do j = 1, n
            model_f(j) = qtf(j) + model_f(j)
        end do
        call hybrid_reduction(state%at%fnorm, trial_norm, enorm(n, model_f), actual, ratio)
        call hybrid_resize(state, actual, ratio)
        if (state%at%accepted) then
            call move_to_trial(state%at, n, trial_norm, diag, trial_x, x)
            !GCC$ novector
            do j = 1, n
                fvec(j) = trial_f(j)
            end do
        end if
        call hybrid_decide(env, state, options)
        if (state%at%request /= wants_trial) return
        call broyden_update(env, state%at, n, trial_f, diag, step, model_f, q, ldq, r, qtf, trial_x)
    end subroutine hybrid_judge

    !> The fraction by which a step lowered the sum of squares, and its ratio to the linear model's.
    elemental subroutine hybrid_reduction(fnorm, trial_norm, model_norm, actual, ratio)
        real(wp), value :: fnorm, trial_norm, model_norm
        real(wp), intent(out) :: actual, ratio

        actual = -1
        if (trial_norm < fnorm) actual = 1 - (trial_norm/fnorm)**2
        ratio = 0
        ! The quotient is below one, so the predicted reduction is positive.
        if (model_norm < fnorm) ratio = actual/(1 - (model_norm/fnorm)**2)
    end subroutine hybrid_reduction

    !> Given those: resize the region, and accept or reject.
    pure subroutine hybrid_resize(state, actual, ratio)
        type(hybrid_state), intent(inout) :: state
        real(wp), value :: actual, ratio

        associate (at => state%at)
            if (ratio >= 0.1_wp) then
                state%failures = 0
                state%successes = state%successes + 1
                if (abs(ratio - 1) <= 0.1_wp) then
                    at%delta = at%pnorm/0.5_wp
                else if (ratio >= 0.5_wp .or. state%successes > 1) then
                    at%delta = larger(at%delta, at%pnorm/0.5_wp)
                end if
            else
                state%successes = 0
                state%failures = state%failures + 1
                at%delta = 0.5_wp*at%delta
            end if

            at%accepted = ratio >= accept_ratio

            state%slow_steps = merge(0, state%slow_steps + 1, actual >= 0.001_wp)
            if (state%jacobian_is_fresh) state%slow_jacobians = state%slow_jacobians + 1
            if (actual >= 0.1_wp) state%slow_jacobians = 0
        end associate
    end subroutine hybrid_resize

    !> Once x has moved, if it does: test for the end. If the state still wants a trial, Broyden's
    !> update is due.
    pure subroutine hybrid_decide(env, state, options)
        type(environment), intent(in) :: env
        type(hybrid_state), intent(inout) :: state
        type(solver_options), intent(in) :: options

        associate (at => state%at)
            if (at%delta <= options%xtol*at%xnorm .or. at%fnorm == 0) then
                call finish(at, hybrid_converged)
            else if (state%slow_steps == 10) then
                call finish(at, hybrid_slow_steps)
            else if (state%slow_jacobians == 5) then
                call finish(at, hybrid_slow_jacobians)
            else if (0.1_wp*larger(0.1_wp*at%delta, at%pnorm) <= env%epsilon*at%xnorm) then
                call finish(at, hybrid_xtol_too_small)
            else if (at%nfev >= options%maxfev) then
                call finish(at, hybrid_out_of_evaluations)
            else if (state%failures == 2) then
                at%request = wants_jacobian
            else
                state%jacobian_is_fresh = .false.
            end if
        end associate
    end subroutine hybrid_decide

    !> Change Q*R by the least, in the scaled norm, that makes it explain the step just tried.
    pure subroutine broyden_update(env, at, n, trial_f, diag, step, model_f, q, ldq, r, qtf, miss)
        type(environment), intent(in) :: env
        type(region), intent(in) :: at
        integer(ip), value :: n, ldq
        real(wp), intent(in) :: trial_f(n), diag(n)
        real(wp), intent(inout) :: step(n), model_f(n)  !! overwritten
        real(wp), intent(inout) :: q(ldq, *), r(*), qtf(n)
        real(wp), intent(out) :: miss(n)  !! work: what the linear model failed to predict
        integer(ip) :: j
        logical :: singular

        call column_dots(n, n, q, ldq, trial_f, miss)
        !GCC$ novector
        do j = 1, n
            if (at%accepted) qtf(j) = miss(j)
            miss(j) = (miss(j) - model_f(j))/at%pnorm
            step(j) = diag(j)*((diag(j)*step(j))/at%pnorm)
        end do
        call r1updt(env, n, n, r, step, miss, model_f, singular)
        call r1mpyq(n, n, q, ldq, miss, model_f, qtf)
    end subroutine broyden_update

end module pm_powell_hybrid
