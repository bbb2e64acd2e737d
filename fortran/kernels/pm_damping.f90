!> Moré's search for the damping `par` at which a step is as long as the trust radius.
!>
!> These are its decisions alone. Whoever drives it solves for the steps, and measures them.
module pm_damping
    use pm_base, only: environment, larger, smaller, wp
    implicit none(type, external)
    private
    public :: damping_search, needs_no_damping, open_search, take_length, correct_damping

    type :: damping_search
        real(wp) :: delta         !! the trust radius
        real(wp) :: excess        !! by how much the last step was longer
        real(wp) :: lower, upper  !! a bracket on par
        integer :: attempts
        logical :: is_over
    end type damping_search

contains

    !> Whether the Gauss-Newton step, of this scaled length, can be taken as it is.
    elemental logical function needs_no_damping(length, delta)
        real(wp), intent(in) :: length, delta

        needs_no_damping = length - delta <= 0.1_wp*delta
    end function needs_no_damping

    !> Bracket par. A Newton step from zero gives the lower end, if R is regular.
    pure subroutine open_search(env, search, delta, length, regular, slope, gradient_norm, par)
        type(environment), intent(in) :: env
        type(damping_search), intent(out) :: search
        real(wp), value :: delta
        real(wp), value :: length         !! of the Gauss-Newton step
        logical, value :: regular
        real(wp), value :: slope          !! the norm of that length's gradient, solved through R
        real(wp), value :: gradient_norm  !! of the cost, scaled
        real(wp), intent(inout) :: par    !! in: a guess; out: the first value to try

        search = damping_search(delta, length - delta, 0.0_wp, gradient_norm/delta, 0, .false.)
        if (regular) search%lower = newton_correction(search, slope)
        if (search%upper == 0) search%upper = env%tiny/smaller(delta, 0.1_wp)
        par = smaller(larger(par, search%lower), search%upper)
        if (par == 0) par = gradient_norm/length
        call keep_positive(env, search, par)
    end subroutine open_search

    !> Take in the scaled length of the step that the last par gave.
    pure subroutine take_length(search, length)
        type(damping_search), intent(inout) :: search
        real(wp), value :: length
        integer, parameter :: most_attempts = 10
        real(wp) :: last_excess
        logical :: stays_short

        last_excess = search%excess
        search%excess = length - search%delta
        search%attempts = search%attempts + 1
        ! With a singular R the step may stay short of the radius however small par gets.
        stays_short = search%lower == 0 .and. search%excess <= last_excess .and. last_excess < 0
        search%is_over = abs(search%excess) <= 0.1_wp*search%delta .or. stays_short .or. &
            search%attempts == most_attempts
    end subroutine take_length

    !> Narrow the bracket, and choose the next par.
    pure subroutine correct_damping(env, search, slope, par)
        type(environment), intent(in) :: env
        type(damping_search), intent(inout) :: search
        real(wp), value :: slope  !! the norm of the length's gradient, solved through S
        real(wp), intent(inout) :: par

        if (search%excess > 0) search%lower = larger(search%lower, par)
        if (search%excess < 0) search%upper = smaller(search%upper, par)
        par = larger(search%lower, par + newton_correction(search, slope))
        call keep_positive(env, search, par)
    end subroutine correct_damping

    pure subroutine keep_positive(env, search, par)
        type(environment), intent(in) :: env
        type(damping_search), intent(in) :: search
        real(wp), intent(inout) :: par

        if (par == 0) par = larger(env%tiny, 0.001_wp*search%upper)
    end subroutine keep_positive

    !> Hebden's change in par.
    pure real(wp) function newton_correction(search, slope)
        type(damping_search), intent(in) :: search
        real(wp), intent(in) :: slope

        newton_correction = ((search%excess/search%delta)/slope)/slope
    end function newton_correction

end module pm_damping
