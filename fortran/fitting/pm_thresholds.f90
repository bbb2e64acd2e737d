!> What is too small to matter in a fit: an offset, a gain, a parameter's effect, or its distance
!> from a bound.
module pm_thresholds
    use pm_base, only: ip, wp
    use pm_curves, only: curve, natural_size
    use pm_fit_jobs, only: fit_job
    use pm_fits, only: fit
    implicit none(type, external)
    private
    public :: allowed_offset, cost_change, has_no_effect, is_gain, is_on_bound, room_of, &
        rounding_level, signal_share, size_of_data

    !> The offset, in standard errors, within which a point is a minimum. Two such points are within
    !> a tenth of a standard error of each other.
    real(wp), parameter, public :: small_offset = 0.05_wp

    !> A tolerance above this has been loosened by the caller.
    real(wp), parameter, public :: default_tolerance = 1.5e-8_wp

    real(wp), parameter, public :: ulp = epsilon(1.0_wp)

contains

    !> The offset within which a point is a minimum: a small part of a standard error, rounding
    !> error, or what the caller's tolerances accept.
    pure real(wp) function allowed_offset(job, noise, size, rounding, fnorm) result(allowed)
        type(fit_job), intent(in) :: job
        real(wp), value :: noise, size, rounding, fnorm

        allowed = max(small_offset*noise, rounding)
        associate (ftol => job%options%ftol, xtol => job%options%xtol)
            if (ftol > default_tolerance) allowed = max(allowed, 2*sqrt(ftol)*fnorm)
            if (xtol > default_tolerance) allowed = max(allowed, xtol*size)
        end associate
    end function allowed_offset

    !> From the size of the data, and the sum of each parameter's size times that of its column.
    !> Terms that cancel until they drown the data excuse nothing. Data that are all zero have no
    !> size, so there the first residual lends one.
    pure real(wp) function rounding_level(this, job, size, terms) result(level)
        type(fit), intent(in) :: this
        type(fit_job), intent(in) :: job
        real(wp), value :: size, terms

        level = 100*ulp*size
        if (level > 1.0e-4_wp*this%state%at%fnorm) level = level*max(signal_share(this%c), 0.01_wp)
        level = max(level, job%options%epsfcn*size) + 2*ulp*terms
        if (this%c%size > 0) then
            level = min(level, 1.0e-4_wp*size)
        else
            level = max(level, 100*ulp**2*min(this%start_norm, 1.0e4_wp))
        end if
    end function rounding_level

    !> Data that sit on a huge offset, like readings of a clock, are judged as if by this share of
    !> their size. For all others it is 1.
    pure real(wp) function signal_share(c) result(share)
        type(curve), intent(in) :: c
        real(wp) :: low, high

        low = minval(c%y(:c%points))
        high = maxval(c%y(:c%points))
        share = 1
        if (high - low > 100*ulp*abs(high)) share = min(1.0_wp, 1.0e4_wp*((high - low)/abs(high)))
    end function signal_share

    !> The change of the cost between two of its roots, over the square of a unit.
    pure real(wp) function cost_change(from, to, unit)
        real(wp), value :: from, to, unit

        cost_change = ((to - from)/unit)*((to + from)/unit)
    end function cost_change

    !> Whether the cost has fallen far enough to call the point a better one.
    pure logical function is_gain(from, to, unit)
        real(wp), value :: from, to, unit

        is_gain = cost_change(from, to, unit) < -0.5_wp
    end function is_gain

    !> About the Euclidean norm of the weighted data.
    pure real(wp) function size_of_data(c)
        type(curve), intent(in) :: c

        size_of_data = c%size/sqrt(real(c%points, wp))
    end function size_of_data

    !> Whether a parameter could change by its whole size and move nothing but the last digits, or
    !> nothing but the leftovers of an exact fit, like a peak on a flat curve.
    pure logical function has_no_effect(this, j, norm, size, terms)
        type(fit), intent(in) :: this
        integer(ip), intent(in) :: j
        real(wp), intent(in) :: norm, size, terms
        real(wp) :: effect, leftover

        effect = norm*natural_size(this%c, j, this%x(j))
        leftover = min(this%options%xtol, 1.0e-7_wp)*size
        has_no_effect = effect <= 10*ulp*terms
        if (has_no_effect .or. .not. effect <= min(3*this%state%at%fnorm, leftover)) return
        has_no_effect = effect <= leftover*signal_share(this%c)
    end function has_no_effect

    !> The distance of a parameter from its nearer bound.
    pure real(wp) function room_of(this, j)
        type(fit), intent(in) :: this
        integer(ip), intent(in) :: j

        room_of = min(this%x(j) - this%c%lower(j), this%c%upper(j) - this%x(j))
    end function room_of

    !> The iteration holds a parameter whose distance from its bound looks like rounding error. For
    !> a time stamp it may be many standard errors all the same, which `gap_shows` finds out.
    pure logical function is_on_bound(this, j)
        type(fit), intent(in) :: this
        integer(ip), intent(in) :: j
        real(wp) :: room

        is_on_bound = .false.
        if (.not. this%c%bounded) return
        room = room_of(this, j)
        is_on_bound = room == 0 .or. (this%held(j) .and. &
                                      room <= 1000*ulp*max(abs(this%x(j)), abs(this%c%start(j))))
    end function is_on_bound

end module pm_thresholds
