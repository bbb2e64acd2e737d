!> An accurate Jacobian at the end of a fit, for its covariance.
!>
!> MINPACK's step is in proportion to the parameter, so its column is mostly rounding error when
!> the parameter ends near zero. Here each step is sought that balances rounding against
!> truncation in a three-point formula, and the error left is reported.
module pm_sensitivity
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: ip, is_finite, wp
    use pm_curves, only: curve, evaluate_moved, magnitude, model_values
    use pm_differences, only: difference_step
    use pm_models, only: evaluator
    implicit none(type, external)
    private
    public :: careful_differences

    !> A three-point difference, and what it shows of its own error.
    type :: probe
        real(wp) :: step
        real(wp) :: slope = 0  !! the magnitude of the column
        real(wp) :: bend = 0   !! the magnitude of the gap between its two one-sided estimates
    end type probe

contains

    !> The model's base point must be x. Columns not `wanted` are left alone.
    subroutine careful_differences(c, source, x, wanted, precision, ld, base, jacobian, errors, &
                                   other, code)
        type(curve), intent(inout) :: c
        type(evaluator), intent(inout) :: source
        real(wp), intent(in) :: x(c%n)
        logical, intent(in) :: wanted(c%n)
        real(wp), value :: precision               !! the model's relative rounding error
        integer(ip), value :: ld
        real(wp), intent(in) :: base(c%points)     !! the weighted model at x
        real(wp), intent(inout) :: jacobian(ld, c%n)
        real(wp), intent(out) :: errors(c%n)       !! each column's relative error
        real(wp), intent(out) :: other(c%points)   !! work
        integer(c_int), intent(out) :: code
        type(probe) :: probes(c%n)
        real(wp) :: terms
        integer(ip) :: j

        code = 0
        errors = 0
        ! Rounding is in proportion to the terms of the model, which may cancel in its value.
        terms = magnitude(c%points, base)
        do j = 1, c%n
            if (.not. wanted(j)) cycle
            probes(j)%step = difference_step(x(j), precision**(1/3.0_wp))
            call take_probe(c, source, j, x(j), base, jacobian(1, j), other, probes(j), code)
            if (code < 0) return
            if (is_finite(probes(j)%slope)) terms = terms + abs(x(j))*probes(j)%slope
        end do
        do j = 1, c%n
            if (.not. wanted(j)) cycle
            call refine(c, source, j, x(j), precision, terms, base, jacobian(1, j), other, &
                        probes(j), errors(j), code)
            if (code < 0) return
        end do
    end subroutine careful_differences

    subroutine refine(c, source, j, home, precision, terms, base, column, other, last, error, code)
        type(curve), intent(inout) :: c
        type(evaluator), intent(inout) :: source
        integer(ip), value :: j
        real(wp), value :: home, precision, terms
        real(wp), intent(in) :: base(c%points)
        real(wp), intent(inout) :: column(c%points)
        real(wp), intent(out) :: other(c%points), error
        type(probe), intent(inout) :: last
        integer(c_int), intent(out) :: code
        integer, parameter :: most_probes = 8
        real(wp) :: good_enough, longest, rounding, truncation, change, step
        integer :: probes

        code = 0
        good_enough = 30*precision**(2/3.0_wp)
        longest = 0.01_wp*max(abs(home), abs(c%start(j)), 1.0_wp)
        do probes = 1, most_probes
            error = 1
            if (.not. is_finite(last%slope)) then
                change = 1.0e-2_wp  ! the model's domain ends nearby
                longest = change*last%step
            else if (last%slope == 0) then
                change = 1.0e6_wp
            else
                rounding = precision*terms/(last%step*last%slope)
                truncation = (last%bend/last%slope)**2
                error = min(1.0_wp, rounding + truncation)
                if (error <= good_enough) return
                if (last%bend/last%slope <= 4*rounding) then
                    change = 10*rounding/good_enough  ! the bend is itself rounding error
                else
                    change = min((rounding/truncation)**(1/3.0_wp), 10*rounding/good_enough)
                    change = max(change, 1.0e-3_wp)
                end if
            end if
            step = min(change*last%step, longest, max(c%upper(j) - home, home - c%lower(j))/2)
            if (probes == most_probes .or. (step > last%step/2 .and. step < 2*last%step)) return
            last%step = step
            call take_probe(c, source, j, home, base, column, other, last, code)
            if (code < 0) return
        end do
    end subroutine refine

    !> Central if the box allows it, and otherwise with both points on the side that has room.
    subroutine take_probe(c, source, j, home, base, column, other, found, code)
        type(curve), intent(inout) :: c
        type(evaluator), intent(inout) :: source
        integer(ip), value :: j
        real(wp), value :: home
        real(wp), intent(in) :: base(c%points)
        real(wp), intent(out) :: column(c%points), other(c%points)
        type(probe), intent(inout) :: found
        integer(c_int), intent(out) :: code
        real(wp) :: above, below, first, second

        above = c%upper(j) - home
        below = home - c%lower(j)
        found%step = min(found%step, max(above, below)/2)
        first = home + merge(found%step, -found%step, above >= min(below, found%step))
        second = home + (first - home)*merge(-1, 2, min(above, below) >= found%step)
        second = min(max(second, c%lower(j)), c%upper(j))
        code = 0
        column = 0
        found = probe(found%step)
        if (first == home .or. second == home .or. first == second) return

        call evaluate_moved(c, source, j, first, code)
        if (code < 0) return
        call model_values(c, source, 1_ip, column)
        call evaluate_moved(c, source, j, second, code)
        if (code < 0) return
        call model_values(c, source, 1_ip, other)
        first = first - home
        second = second - home
        column = (column - base)/first
        other = (other - base)*(1/second) - column
        column = column - other*(first/(second - first))
        found = probe(found%step, magnitude(c%points, column), magnitude(c%points, other))
    end subroutine take_probe

end module pm_sensitivity
