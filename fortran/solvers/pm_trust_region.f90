!> What the two iterations have in common: their options, their requests and their scaling.
!>
!> Neither iteration calls the user's function. Each is a state with a `request`; whoever drives
!> it supplies what is asked for, so one driver can serve a callback and another a whole batch.
module pm_trust_region
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: ip, pick, wp
    use pm_norms, only: scaled_norm
    implicit none(type, external)
    private
    public :: solver_options, region, options_are_proper, open_region, widen_scales, take_step, &
        move_to_trial, count_move, finish

    !> What a state needs next.
    integer, parameter, public :: wants_jacobian = 1  !! at x
    integer, parameter, public :: wants_trial = 2     !! a step proposed, evaluated and judged
    integer, parameter, public :: finished = 3

    !> The least fraction of the predicted reduction for which a step is accepted.
    real(wp), parameter, public :: accept_ratio = 1.0e-4_wp

    integer(c_int), parameter, public :: own_scales = 1, given_scales = 2

    !> pm_options in C. The hybrid method has no use for ftol and gtol.
    type, bind(c) :: solver_options
        real(wp) :: ftol, xtol, gtol, epsfcn, factor
        integer(c_int) :: maxfev
        integer(c_int) :: mode  !! given_scales, or anything else for scales from the Jacobian
    end type solver_options

    type :: region
        integer :: request = wants_jacobian
        integer(c_int) :: info = 0
        integer(ip) :: nfev = 1, njev = 0
        integer(ip) :: iteration = 1  !! one more than the number of accepted steps
        logical :: accepted = .true.  !! whether the last point evaluated became x
        real(wp) :: fnorm             !! the residual's norm at x
        real(wp) :: xnorm = 0         !! the scaled norm of x
        real(wp) :: pnorm = 0         !! the scaled norm of the last step
        real(wp) :: delta = 0         !! the trust radius
    end type region

contains

    pure logical function options_are_proper(options, n, diag) result(proper)
        type(solver_options), intent(in) :: options
        integer(ip), intent(in) :: n
        real(wp), intent(in) :: diag(*)

        proper = .not. (n <= 0 .or. options%ftol < 0 .or. options%xtol < 0 .or. &
                        options%gtol < 0 .or. options%maxfev <= 0 .or. options%factor <= 0)
        if (proper .and. options%mode == given_scales) proper = .not. any(diag(:n) <= 0)
    end function options_are_proper

    !> Set the scales and the radius from a Jacobian taken before any step is accepted.
    subroutine open_region(state, options, n, x, column_norms, diag, work)
        type(region), intent(inout) :: state
        type(solver_options), intent(in) :: options
        integer(ip), value :: n
        real(wp), intent(in) :: x(n), column_norms(n)
        real(wp), intent(inout) :: diag(n)
        real(wp), intent(out) :: work(n)

        if (options%mode /= given_scales) diag = merge(1.0_wp, column_norms, column_norms == 0)
        state%xnorm = scaled_norm(n, diag, x, work)
        state%delta = options%factor*state%xnorm
        if (state%delta == 0) state%delta = options%factor
    end subroutine open_region

    !> Keep each automatic scale at the largest norm its column has had.
    pure subroutine widen_scales(options, n, column_norms, diag)
        type(solver_options), intent(in) :: options
        integer(ip), value :: n
        real(wp), intent(in) :: column_norms(n)
        real(wp), intent(inout) :: diag(n)
        real(wp) :: scale
        integer(ip) :: j

        if (options%mode == given_scales) return
        !GCC$ novector
        do j = 1, n
            ! As `larger`, but with no branch on which is larger: that cannot be predicted.
            scale = merge(column_norms(j), diag(j), column_norms(j) > diag(j))
            diag(j) = pick(scale /= scale, column_norms(j), scale)
        end do
    end subroutine widen_scales

    !> The step kernels solve J*p = f; turn their p downhill and step along it.
    pure subroutine take_step(n, x, step, trial_x)
        integer(ip), value :: n
        real(wp), intent(in) :: x(n)
        real(wp), intent(inout) :: step(n)
        real(wp), intent(out) :: trial_x(n)
        integer(ip) :: j

        !GCC$ novector
        do j = 1, n
            step(j) = -step(j)
            trial_x(j) = x(j) + step(j)
        end do
    end subroutine take_step

    !> Accept the trial point, which is overwritten.
    subroutine move_to_trial(state, n, trial_norm, diag, trial_x, x)
        type(region), intent(inout) :: state
        integer(ip), value :: n
        real(wp), intent(in) :: trial_norm, diag(n)
        real(wp), intent(inout) :: trial_x(n)
        real(wp), intent(out) :: x(n)
        integer(ip) :: j

        !GCC$ novector
        do j = 1, n
            x(j) = trial_x(j)
        end do
        call count_move(state, trial_norm, scaled_norm(n, diag, x, trial_x))
    end subroutine move_to_trial

    !> Take in the norms at a point that has been accepted.
    pure subroutine count_move(state, fnorm, xnorm)
        type(region), intent(inout) :: state
        real(wp), value :: fnorm, xnorm

        state%fnorm = fnorm
        state%xnorm = xnorm
        state%iteration = state%iteration + 1
    end subroutine count_move

    pure subroutine finish(state, info)
        type(region), intent(inout) :: state
        integer(c_int), intent(in) :: info

        state%info = info
        state%request = finished
    end subroutine finish

end module pm_trust_region
