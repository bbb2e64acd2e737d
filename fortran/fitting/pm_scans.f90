!> What finite moves of one parameter do to the cost, where its derivative cannot say.
!>
!> Nothing is known of the parameter's scale, so the moves grow geometrically until the cost feels
!> them. A model is never taken further than that, since it may not be safe to call there.
module pm_scans
    use pm_base, only: ip, is_finite, wp
    use pm_fit_jobs, only: fit_job
    use pm_fits, only: fit
    use pm_models, only: evaluator
    use pm_tangents, only: least_change, norm_at, tangent
    use pm_thresholds, only: cost_change, is_gain
    implicit none(type, external)
    private
    public :: profile, scan_parameter, is_straight, act_together, is_silenced

    !> The shapes of the cost about a point.
    integer, parameter, public :: inert = 0     !! no move changes the curve
    integer, parameter, public :: enclosed = 1  !! it rises on both sides, or up to a bound
    integer, parameter, public :: shelf = 2     !! it is level here, but not everywhere
    integer, parameter, public :: walled = 3    !! the model's domain ends before the cost rises
    integer, parameter, public :: downhill = 4  !! some move lowers it

    type :: profile
        integer :: shape = inert
        logical :: stirred = .false.       !! whether the curve moved, felt or not
        real(wp) :: best, lowest           !! the best value found, and the root of its cost
        real(wp) :: reach = huge(1.0_wp)   !! the shortest move that was seen to raise the cost
    end type profile

    !> The ways to go from a value x, as u grows: away from zero by |x|*2**u, towards zero by the
    !> same until that is near, and beyond zero to a distance of |x|*2**u.
    integer, parameter :: outward = 1, inward = 2, beyond = 3

    !> How one way ends: level for ever or up to a bound, or in one of the shapes above.
    integer, parameter :: level = inert, bounded = -1

    real(wp), parameter :: shortest = -53, longest = 130

contains

    subroutine scan_parameter(this, job, source, t, j, found)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        integer(ip), value :: j
        type(profile), intent(out) :: found
        integer :: ends(2)

        found%best = this%x(j)
        found%lowest = this%state%at%fnorm
        ends = level
        call follow(this, job, source, t, j, inward, found, ends(1))
        if (ends(1) /= downhill) call follow(this, job, source, t, j, outward, found, ends(2))
        if (ends(1) == level .and. ends(2) /= shelf .and. ends(2) /= downhill) then
            call follow(this, job, source, t, j, beyond, found, ends(1))
        end if
        found%shape = max(inert, maxval(ends))
        if (any(ends == level) .and. found%stirred) found%shape = max(found%shape, shelf)
        if (t%dead(j) .and. .not. found%stirred .and. found%shape /= downhill) found%shape = inert
    end subroutine scan_parameter

    !> Whether twice this move of parameter j has just twice its effect. If its column is dead
    !> all the same, it is lost in rounding, not at a turning point or between two steps.
    logical function is_straight(this, job, source, t, j, move)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        integer(ip), value :: j
        real(wp), value :: move
        real(wp) :: norm

        associate (c => this%c, x => this%trial_x, first => t%base(:this%c%points), &
                   second => t%other(:this%c%points), here => this%f(:this%c%points, this%current))
            x = this%x
            if (c%upper(j) - x(j) < x(j) - c%lower(j)) move = -move
            x(j) = min(max(this%x(j) + move, c%lower(j)), c%upper(j))
            norm = norm_at(c, job, source, t, x)
            first = t%other(:c%points)
            x(j) = min(max(this%x(j) + 2*move, c%lower(j)), c%upper(j))
            norm = norm_at(c, job, source, t, x)
            is_straight = sum(abs(second - here)) > 10*sum(abs(second - 2*first + here))
        end associate
    end function is_straight

    !> Parameters that do nothing singly may act together, like a and k at 0 in a*(1 - exp(k*x)).
    logical function act_together(this, job, source, t, idle)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        logical, intent(in) :: idle(this%c%n)
        real(wp) :: norm
        integer :: k

        associate (x => this%trial_x, c => this%c)
            x = this%x
            where (idle .and. x == 0) x = merge(1.0e-4_wp, -1.0e-4_wp, c%upper > 0)
            do k = 1, 12
                where (idle) x = min(max(100*x, c%lower, -huge(x)), c%upper, huge(x))
                norm = norm_at(c, job, source, t, x)
                act_together = has_stirred(this, t)
                if (act_together .or. .not. is_finite(norm)) return
            end do
        end associate
    end function act_together

    !> Whether idle parameter j would act if those on a bound were back at their start, or just
    !> inside, like the place of a peak whose height has been driven to zero.
    logical function is_silenced(this, job, source, t, j)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        integer(ip), value :: j
        real(wp) :: norm, moved_norm
        integer :: k

        associate (x => this%trial_x, c => this%c)
            x = merge(c%start, this%x, t%on_bound)
            where (t%on_bound .and. x == this%x)
                x = x + merge(1.0e-4_wp, -1.0e-4_wp, x < c%upper)*max(abs(x), 1.0_wp)
            end where
            x = min(max(x, c%lower), c%upper)
            norm = norm_at(c, job, source, t, x)
            do k = -9, 9, 2
                x(j) = min(max(10.0_wp**k*c%start(j), c%lower(j), -huge(x)), c%upper(j), huge(x))
                moved_norm = norm_at(c, job, source, t, x)
                is_silenced = abs(moved_norm - norm) > 100*epsilon(norm)*norm
                if (is_silenced) return
            end do
        end associate
    end function is_silenced

    !> Whether the residual last evaluated differs from the fit's by more than rounding error.
    pure logical function has_stirred(this, t)
        type(fit), intent(in) :: this
        type(tangent), intent(in) :: t
        real(wp) :: change

        change = sum(abs(t%other(:this%c%points) - this%f(:this%c%points, this%current)))
        has_stirred = is_finite(change) .and. change > 100*epsilon(change)*this%c%size
    end function has_stirred

    pure real(wp) function position(x, way, u)
        real(wp), value :: x, u
        integer, value :: way

        if (x == 0) then
            position = merge(1, -1, way == outward)*2**u
        else if (way == outward) then
            position = x + x*2**u
        else if (way == inward) then
            position = x/(1 + 2**u)
        else
            position = -x*2**u
        end if
    end function position

    !> Stride on until the cost rises, then halve the last stride until the rise is moderate. A dip
    !> just before a steep rise is found on the way.
    subroutine follow(this, job, source, t, j, way, found, ending)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        integer(ip), value :: j
        integer, value :: way
        type(profile), intent(inout) :: found
        integer, intent(out) :: ending
        integer, parameter :: most_halvings = 20, strides_past_a_jump = 10
        real(wp) :: home, unit, u, near, far, rise, far_rise
        integer :: k

        home = this%x(j)
        unit = least_change(t)
        near = shortest
        u = -10
        if (t%qr%norms(j) > 0) then
            u = log(unit/t%qr%norms(j)/merge(abs(home), 1.0_wp, home /= 0))/log(2.0_wp)
            u = min(max(u, shortest), -2.0_wp)
        end if
        if (way == beyond) u = shortest

        ending = level
        do
            call try(position(home, way, u), rise)
            if (t%code < 0) return
            if (.not. rise <= 1) exit
            if (this%trial_x(j) /= position(home, way, u)) ending = bounded
            if (ending == bounded .or. u >= longest) exit
            near = u
            u = u + max(merge(1, 2, t%qr%norms(j) > 0)*1.0_wp, abs(u)/5)
        end do
        if (is_gain(this%state%at%fnorm, found%lowest, unit)) ending = downhill
        if (ending == downhill .or. rise <= 1) return

        far = u
        far_rise = rise
        do k = 1, most_halvings
            if (far_rise <= 10 .or. far == near) exit
            u = (near + far)/2
            call try(position(home, way, u), rise)
            if (rise <= 1) then
                near = u
            else
                far = u
                far_rise = rise
            end if
        end do
        found%reach = min(found%reach, abs(position(home, way, far) - home))

        if (way == beyond .and. far == shortest) then
            ending = shelf  ! it was level all the way to a singularity at zero
        else if (far_rise > 10 .and. far > 20 .and. home /= 0) then
            ending = shelf  ! or to where the model overflows
        else if (.not. is_finite(far_rise)) then
            ending = walled
        else if (far_rise <= 10) then
            ! Around a minimum the cost grows as a low power of the move. From a plateau it leaps.
            call try(2*position(home, way, far) - home, rise)
            ending = merge(shelf, enclosed, rise > 30*far_rise .and. t%dead(j))
        else
            ending = enclosed
            do k = 1, strides_past_a_jump
                call try(position(home, way, far + real(k, wp)), rise)
            end do
        end if
        if (is_gain(this%state%at%fnorm, found%lowest, unit)) ending = downhill

    contains

        !> How far the cost at a value, brought within the bounds, is above the lowest so far.
        subroutine try(value, above)
            real(wp), intent(in) :: value
            real(wp), intent(out) :: above
            real(wp) :: norm

            this%trial_x(:) = this%x
            this%trial_x(j) = min(max(value, this%c%lower(j), -huge(value)), this%c%upper(j), &
                                  huge(value))
            norm = norm_at(this%c, job, source, t, this%trial_x)
            above = cost_change(found%lowest, norm, unit)
            if (.not. found%stirred) found%stirred = has_stirred(this, t)
            if (.not. above < 0) return
            found%best = this%trial_x(j)
            found%lowest = norm
        end subroutine try

    end subroutine follow

end module pm_scans
