!> An active-set method for bounds, around the Levenberg-Marquardt iteration.
!>
!> It works on the triangle R alone, in two places. After a factorisation, parameters that the
!> gradient presses against a bound are held. After a proposal, a step that leaves the box is bent
!> along its faces. If neither happens, not one number of the iteration is touched.
module pm_bounds
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: environment, ip, wp
    use pm_damped_step, only: qrsolv
    use pm_levenberg_marquardt, only: lm_state, triangle_times
    use pm_products, only: dot
    use pm_qr, only: factor_least_squares
    implicit none(type, external)
    private
    public :: bounds_work, open_bounds_work, hold_at_bounds, bend_step

    type :: bounds_work
        real(wp), allocatable :: r(:, :), vectors(:, :)
        integer(c_int), allocatable :: ipvt(:)
        logical, allocatable :: pinned(:)
    end type bounds_work

contains

    subroutine open_bounds_work(work, n, stat)
        type(bounds_work), intent(out) :: work
        integer(ip), value :: n
        integer, intent(out) :: stat

        allocate (work%r(n, n), work%vectors(n, 7), work%ipvt(n), work%pinned(n), stat=stat)
    end subroutine open_bounds_work

    !> Find the parameters to hold, and replace the factors by those with their columns zero.
    subroutine hold_at_bounds(env, n, x, start, lower, upper, fnorm, column_norms, r, ipvt, qtf, &
                              held, work)
        type(environment), intent(in) :: env
        integer(ip), value :: n
        real(wp), intent(in) :: x(n), start(n), lower(n), upper(n), fnorm, column_norms(n)
        real(wp), intent(inout) :: r(n, n), qtf(n)
        integer(c_int), intent(inout) :: ipvt(n)
        logical, intent(out) :: held(n)
        type(bounds_work), intent(inout) :: work
        real(wp), parameter :: rounding = 1000*epsilon(1.0_wp)
        real(wp) :: gradient, room, margin
        integer(ip) :: j, k

        held = .false.
        do k = 1, n
            j = ipvt(k)
            margin = rounding*max(abs(x(j)), abs(start(j)))
            if (min(x(j) - lower(j), upper(j) - x(j)) > margin) cycle
            gradient = dot(k, r(1, k), qtf)
            room = merge(x(j) - lower(j), upper(j) - x(j), gradient > 0)
            ! Crossing a gap at the level of rounding could not be seen to lower the cost.
            held(j) = room == 0 .or. (room <= margin .and. room*column_norms(j) <= &
                                      rounding*(fnorm + sum(column_norms*abs(x))))
        end do
        if (.not. any(held)) return
        call factor_without(env, n, r, ipvt, held, qtf, work%r, work%ipvt, work%vectors)
        r = work%r
        ipvt = work%ipvt
    end subroutine hold_at_bounds

    !> Bring the proposed step into the box: follow it to the first bound, pin that parameter,
    !> solve for the rest with the same damping, and so on. The damped model falls all the way.
    !> The tests of convergence go on judging the step as proposed, so a cut cannot satisfy them.
    subroutine bend_step(env, state, n, x, lower, upper, r, ipvt, qtf, diag, step, trial_x, work)
        type(environment), intent(in) :: env
        type(lm_state), intent(inout) :: state
        integer(ip), value :: n
        real(wp), intent(in) :: x(n), lower(n), upper(n), r(n, n), qtf(n), diag(n)
        integer(c_int), intent(in) :: ipvt(n)
        real(wp), intent(inout) :: step(n), trial_x(n)
        type(bounds_work), intent(inout) :: work
        real(wp) :: reach, fraction
        integer(ip) :: j, first

        if (.not. any(trial_x < lower .or. trial_x > upper)) return
        associate (reached => work%vectors(:, 4), rhs => work%vectors(:, 5), &
                   damping => work%vectors(:, 6), solved => work%vectors(:, 7), &
                   pinned => work%pinned)
            reached = x
            damping = sqrt(state%par)*diag
            pinned = .false.
            do
                first = 0
                reach = huge(reach)
                do j = 1, n
                    if (.not. (trial_x(j) < lower(j) .or. trial_x(j) > upper(j))) cycle
                    fraction = (clipped(trial_x(j), lower(j), upper(j)) - reached(j)) &
                        /(trial_x(j) - reached(j))
                    if (first /= 0 .and. fraction >= reach) cycle
                    first = j
                    reach = fraction
                end do
                if (first == 0) exit
                reached = clipped(reached + reach*(trial_x - reached), lower, upper)
                trial_x(first) = clipped(trial_x(first), lower(first), upper(first))
                reached(first) = trial_x(first)
                pinned(first) = .true.

                step = merge(trial_x - x, 0.0_wp, pinned)
                call triangle_times(n, r, n, ipvt, step, rhs)
                rhs = rhs + qtf
                call factor_without(env, n, r, ipvt, pinned, rhs, work%r, work%ipvt, work%vectors)
                call qrsolv(env, n, work%r, n, work%ipvt, damping, rhs, solved, &
                            work%vectors(1, 1), work%vectors(1, 2))
                trial_x = merge(trial_x, x - solved, pinned)
            end do

            step = (trial_x - x)/state%at%fnorm
            call triangle_times(n, r, n, ipvt, step, rhs)
            state%slope = dot(n, qtf, rhs)/state%at%fnorm
            state%expected = max(0.0_wp, -2*state%slope - dot(n, rhs, rhs))
        end associate
    end subroutine bend_step

    elemental real(wp) function clipped(x, lower, upper)
        real(wp), intent(in) :: x, lower, upper

        clipped = min(max(x, lower), upper)
    end function clipped

    !> Factor R*transpose(P) afresh, with the columns of the `dropped` parameters set to zero.
    subroutine factor_without(env, n, r, ipvt, dropped, rhs, new_r, new_ipvt, work)
        type(environment), intent(in) :: env
        integer(ip), value :: n
        real(wp), intent(in) :: r(n, n)
        integer(c_int), intent(in) :: ipvt(n)
        logical, intent(in) :: dropped(n)
        real(wp), intent(inout) :: rhs(n)
        real(wp), intent(out) :: new_r(n, n), work(n, 3)
        integer(c_int), intent(out) :: new_ipvt(n)
        integer(ip) :: k

        new_r = 0
        do k = 1, n
            if (.not. dropped(ipvt(k))) new_r(:k, ipvt(k)) = r(:k, k)
        end do
        call factor_least_squares(env, n, n, new_r, n, rhs, new_ipvt, work(1, 1), work(1, 2), &
                                  work(1, 3))
    end subroutine factor_without

end module pm_bounds
