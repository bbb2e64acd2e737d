!> An accurate Jacobian by differences, in any units.
!>
!> MINPACK's step is in proportion to the parameter. So its column is mostly rounding error when the
!> parameter is near zero, and jumps over the model's features when the parameter is a time stamp.
!> Here each step is sought that balances rounding against truncation in a three-point formula, and
!> the error left is reported.
module pm_sensitivity
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: ip, is_finite, wp
    use pm_curves, only: curve, evaluate_at, evaluate_moved, magnitude, model_values, &
        natural_size
    use pm_differences, only: difference_step
    use pm_models, only: evaluator
    implicit none(type, external)
    private
    public :: probe, differencing, careful_differences, difference_along

    !> A three-point difference, and what it shows of its own error.
    type :: probe
        real(wp) :: step = 0   !! 0 until one has been found
        real(wp) :: slope = 0  !! the magnitude of the column
        real(wp) :: bend = 0   !! the magnitude of the gap between its two one-sided estimates
    end type probe

    type :: differencing
        real(wp) :: precision  !! the model's relative rounding error
        !> The magnitude of the model's terms. Rounding is in proportion to that, even where they
        !> cancel in its value.
        real(wp) :: terms
        real(wp) :: feature    !! the least magnitude of a feature of the curve that matters
        !> Whether to lengthen each step for as long as the model is linear. Columns that are nearly
        !> parallel need that.
        logical :: utmost
    end type differencing

    !> What a difference is taken along: parameter j, or with j = 0 the points x + s*direction.
    type :: line
        integer(ip) :: j
        real(wp) :: home, lower, upper  !! of the parameter, or of s
        real(wp) :: size                !! a value that is surely not too large for it
        real(wp), pointer, contiguous :: x(:) => null(), direction(:) => null()
    end type line

contains

    pure type(line) function axis(c, j, home)
        type(curve), intent(in) :: c
        integer(ip), intent(in) :: j
        real(wp), intent(in) :: home

        axis = line(j, home, c%lower(j), c%upper(j), natural_size(c, j, home))
    end function axis

    !> The model's base point must be x. Columns not `wanted` are left alone.
    subroutine careful_differences(c, source, x, wanted, how, ld, base, jacobian, probes, errors, &
                                   other, code)
        type(curve), intent(inout) :: c
        type(evaluator), intent(inout) :: source
        real(wp), intent(in) :: x(c%n)
        logical, intent(in) :: wanted(c%n)
        type(differencing), intent(inout) :: how   !! these columns are added to its terms
        integer(ip), value :: ld
        real(wp), intent(in) :: base(c%points)     !! the weighted model at x
        real(wp), intent(inout) :: jacobian(ld, c%n)
        type(probe), intent(inout) :: probes(c%n)  !! in: the steps to try first
        real(wp), intent(inout) :: errors(c%n)     !! each column's relative error
        real(wp), intent(out) :: other(c%points)   !! work
        integer(c_int), intent(out) :: code
        real(wp) :: other_terms
        integer(ip) :: j

        code = 0
        other_terms = how%terms
        do j = 1, c%n
            if (.not. wanted(j)) cycle
            if (.not. probes(j)%step > 4*epsilon(x)*abs(x(j))) then
                probes(j)%step = difference_step(x(j), how%precision**(1/3.0_wp))
            end if
            call take_probe(c, source, axis(c, j, x(j)), base, jacobian(1, j), other, probes(j), &
                            code)
            if (code < 0) return
        end do
        how%terms = terms_with(c%n, other_terms, x, wanted, probes)

        ! A step that jumps over a feature hides the size of its term, which all the others need.
        do j = 1, c%n
            if (.not. wanted(j)) cycle
            do while (oversteps(probes(j), x(j), how))
                probes(j)%step = probes(j)%step/50
                call take_probe(c, source, axis(c, j, x(j)), base, jacobian(1, j), other, &
                                probes(j), code)
                if (code < 0) return
            end do
        end do
        how%terms = terms_with(c%n, other_terms, x, wanted, probes)

        do j = 1, c%n
            if (.not. wanted(j)) cycle
            call balance(c, source, axis(c, j, x(j)), how, base, jacobian(1, j), other, probes(j), &
                         errors(j), code)
            if (code < 0) return
        end do
    end subroutine careful_differences

    !> The derivative along a direction in which a parameter with a column of this `slope` moves by
    !> one and others all but make up for it. What is left can be measured with a far longer step
    !> than any of their columns. The model's base point is lost.
    subroutine difference_along(c, source, x, direction, slope, how, base, column, other, error, &
                                code)
        type(curve), intent(inout) :: c
        type(evaluator), intent(inout) :: source
        real(wp), intent(in), target :: x(c%n), direction(c%n)
        real(wp), value :: slope
        type(differencing), intent(in) :: how
        real(wp), intent(in) :: base(c%points)
        real(wp), intent(out) :: column(c%points), other(c%points), error
        integer(c_int), intent(out) :: code
        type(line) :: along
        type(probe) :: last
        real(wp) :: room

        ! Any further, and the rounding of the moved parameters would exceed the model's.
        room = min(how%terms/slope, minval(min(c%upper - x, x - c%lower)/abs(direction), &
                                               direction /= 0))
        along = line(0, 0, -room, room, room, x, direction)
        last = probe((how%precision*how%terms/magnitude(c%points, base))**(1/3.0_wp) &
                     *magnitude(c%points, base)/slope)
        error = 1
        call take_probe(c, source, along, base, column, other, last, code)
        if (code >= 0) call balance(c, source, along, how, base, column, other, last, error, code)
    end subroutine difference_along

    pure real(wp) function terms_with(n, other_terms, x, wanted, probes) result(terms)
        integer(ip), value :: n
        real(wp), intent(in) :: other_terms, x(n)
        logical, intent(in) :: wanted(n)
        type(probe), intent(in) :: probes(n)
        integer(ip) :: j

        terms = other_terms
        do j = 1, n
            if (.not. wanted(j)) cycle
            if (is_finite(probes(j)%slope)) terms = terms + abs(x(j))*probes(j)%slope
        end do
    end function terms_with

    !> Whether the two sides of a probe disagree by far more than rounding error, and either wholly
    !> or by as much as a feature. A sloping background can hide the first.
    pure logical function oversteps(last, home, how)
        type(probe), intent(in) :: last
        real(wp), intent(in) :: home
        type(differencing), intent(in) :: how

        oversteps = (last%bend > last%slope/4 .or. last%step*last%bend > how%feature) .and. &
            last%step*last%bend > 1.0e3_wp*how%precision*how%terms .and. &
            last%step > 200*epsilon(home)*merge(abs(home), 1.0e-30_wp, home /= 0)
    end function oversteps

    !> Seek the step at which one column is most accurate.
    subroutine balance(c, source, along, how, base, column, other, last, error, code)
        type(curve), intent(inout) :: c
        type(evaluator), intent(inout) :: source
        type(line), intent(in) :: along
        type(differencing), intent(in) :: how
        real(wp), intent(in) :: base(c%points)
        real(wp), intent(inout) :: column(c%points)
        real(wp), intent(out) :: other(c%points), error
        type(probe), intent(inout) :: last
        integer(c_int), intent(out) :: code
        integer, parameter :: most_probes = 8
        type(probe) :: best
        real(wp) :: good_enough, longest, noise, rounding, truncation, drift, change, step, least
        integer :: probes

        code = 0
        good_enough = merge(8*how%precision, 30*how%precision**(2/3.0_wp), how%utmost)
        longest = max(0.01_wp*along%size, last%step)
        noise = how%precision*how%terms
        least = 1
        do probes = 1, most_probes
            error = 1
            if (.not. is_finite(last%slope)) then
                change = 1.0e-2_wp  ! the model's domain ends nearby
                longest = change*last%step
            else if (last%slope == 0) then
                change = 1.0e6_wp
            else
                ! Truncation falls with the step. What grows instead is noise that the model has not
                ! owned up to, like that of single precision.
                if (least < 1 .and. last%step < best%step .and. &
                    last%bend/last%slope > 3*(best%bend/best%slope)) then
                    noise = max(noise, last%step*last%bend/4)
                    least = max(least, noise/(best%step*best%slope))
                end if
                rounding = noise/(last%step*last%slope)
                truncation = (last%bend/last%slope)**2
                ! A model that is odd about this point has no bend, but its slope drifts.
                drift = 0
                if (least < 0.01_wp .and. last%step > best%step) then
                    drift = abs(last%slope/best%slope - 1)
                    if (drift < 10*least) drift = 0
                end if
                truncation = max(truncation, drift)
                error = min(1.0_wp, rounding + truncation)
                if (error <= good_enough) return
                if (last%bend/last%slope <= 4*rounding .and. drift == 0) then
                    change = 10*rounding/good_enough  ! the bend is itself rounding error
                else
                    change = min((rounding/truncation)**(1/3.0_wp), 10*rounding/good_enough)
                    change = max(change, 1.0e-3_wp)
                end if
                if (how%utmost) longest = max(longest, min(1.0e3_wp, change/4)*last%step)
            end if
            if (error < least) best = last
            least = min(least, error)
            step = min(change*last%step, longest, &
                       max(along%upper - along%home, along%home - along%lower)/2)
            if (probes == most_probes .or. (step > last%step/2 .and. step < 2*last%step)) exit
            last%step = step
            call take_probe(c, source, along, base, column, other, last, code)
            if (code < 0) return
        end do
        if (error <= min(10*least, max(least, 0.01_wp))) return
        last = best
        error = least
        call take_probe(c, source, along, base, column, other, last, code)
    end subroutine balance

    !> Central if the box allows it, and otherwise with both points on the side that has room.
    subroutine take_probe(c, source, along, base, column, other, found, code)
        type(curve), intent(inout) :: c
        type(evaluator), intent(inout) :: source
        type(line), intent(in) :: along
        real(wp), intent(in) :: base(c%points)
        real(wp), intent(out) :: column(c%points), other(c%points)
        type(probe), intent(inout) :: found
        integer(c_int), intent(out) :: code
        real(wp) :: home, above, below, first, second

        home = along%home
        above = along%upper - home
        below = home - along%lower
        found%step = min(found%step, max(above, below)/2)
        first = home + merge(found%step, -found%step, above >= min(below, found%step))
        second = home + (first - home)*merge(-1, 2, min(above, below) >= found%step)
        second = min(max(second, along%lower), along%upper)
        code = 0
        column = 0
        found = probe(found%step)
        if (first == home .or. second == home .or. first == second) return

        call evaluate_along(c, source, along, first, code)
        if (code < 0) return
        call model_values(c, source, 1_ip, column)
        call evaluate_along(c, source, along, second, code)
        if (code < 0) return
        call model_values(c, source, 1_ip, other)
        first = first - home
        second = second - home
        column = (column - base)/first
        other = (other - base)*(1/second) - column
        column = column - other*(first/(second - first))
        found = probe(found%step, magnitude(c%points, column), magnitude(c%points, other))
    end subroutine take_probe

    subroutine evaluate_along(c, source, along, value, code)
        type(curve), intent(inout) :: c
        type(evaluator), intent(inout) :: source
        type(line), intent(in) :: along
        real(wp), value :: value
        integer(c_int), intent(out) :: code
        real(wp) :: x(merge(c%n, 0_ip, along%j == 0))

        c%probed = c%probed + 1
        if (along%j > 0) then
            call evaluate_moved(c, source, along%j, value, code)
        else
            x = min(max(along%x + value*along%direction, c%lower), c%upper)
            call evaluate_at(c, source, x, code)
        end if
    end subroutine evaluate_along

end module pm_sensitivity
