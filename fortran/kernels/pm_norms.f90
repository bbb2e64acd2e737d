!> Euclidean norms that neither overflow nor underflow.
!>
!> The definition is the three-class sum of `guarded_norm`. Nearly always the middle class decides
!> the result alone, so everything here first sums that class without branches and then asks
!> `sum_decides` whether the other two could have mattered.
module pm_norms
    use pm_base, only: ip, shortest_vector, wp
    implicit none(type, external)
    private
    public :: enorm, scaled_norm, column_norms, middle_square, sum_decides, norm_from_sum, &
        none_is_large, guarded_norm, joined_norm
    public :: unusual_norm  ! so that it stays a call, and what calls it is small enough to inline

    real(wp), parameter, public :: dwarf = 3.834e-20_wp  !! at or below this a component is small
    real(wp), parameter :: giant = 1.304e19_wp  !! from this, over the length, it is large

contains

    !> The norm of x.
    pure real(wp) function enorm(n, x)
        integer(ip), value :: n
        real(wp), intent(in) :: x(n)
        real(wp) :: total
        integer(ip) :: i

        total = 0
        !GCC$ novector
        do i = 1, n
            total = total + middle_square(x(i))
        end do
        enorm = norm_from_sum(n, x, total)
    end function enorm

    !> The norm of diag*x, in which the trust radius is measured.
    real(wp) function scaled_norm(n, diag, x, scaled)
        integer(ip), value :: n
        real(wp), intent(in) :: diag(n), x(n)
        real(wp), intent(out) :: scaled(n)  !! receives diag*x
        real(wp) :: total
        integer(ip) :: i

        total = 0
        !GCC$ novector
        do i = 1, n
            scaled(i) = diag(i)*x(i)
            total = total + middle_square(scaled(i))
        end do
        scaled_norm = norm_from_sum(n, scaled, total)
    end function scaled_norm

    !> The norm of every column of a. Four sums run side by side, each in its own order.
    pure subroutine column_norms(m, n, a, lda, norms)
        integer(ip), value :: m, n, lda
        real(wp), intent(in) :: a(lda, *)
        real(wp), intent(out) :: norms(n)
        real(wp) :: totals(4)
        integer(ip) :: i, j, k

        do j = 1, n, 4
            if (m < shortest_vector .or. j == n) then
                do k = j, min(j + 3, n)
                    norms(k) = enorm(m, a(1, k))
                end do
                cycle
            end if
            ! A short group is made up with repeats.
            totals = 0
            do i = 1, m
                totals = totals + middle_square([a(i, j), a(i, j + 1), a(i, min(j + 2, n)), &
                                                 a(i, min(j + 3, n))])
            end do
            do k = j, min(j + 3, n)
                norms(k) = norm_from_sum(m, a(1, k), totals(k - j + 1))
            end do
        end do
    end subroutine column_norms

    !> A component's term in the plain sum: its square, or nothing if it is small.
    elemental real(wp) function middle_square(x)
        real(wp), intent(in) :: x

        ! The squares of neighbouring numbers differ, so this is abs(x) <= dwarf.
        middle_square = merge(0.0_wp, x*x, x*x <= dwarf*dwarf)
    end function middle_square

    !> Whether sqrt(total) is the norm, given the in-order sum of n values of `middle_square`.
    !> The upper limit shows that no component was large. The lower one shows that the small ones,
    !> at most n*dwarf**2 together, scale the sum by a factor that rounds to one.
    elemental logical function sum_decides(n, total)
        integer(ip), intent(in) :: n
        real(wp), intent(in) :: total
        real(wp) :: length

        length = real(n, wp)
        sum_decides = total > dwarf*length .and. none_is_large(length, total)
    end function sum_decides

    elemental logical function none_is_large(length, total)
        real(wp), intent(in) :: length, total

        none_is_large = total*(length*length) < 0.5_wp*giant**2
    end function none_is_large

    !> The norm of x, given the in-order sum of its values of `middle_square`.
    pure real(wp) function norm_from_sum(n, x, total)
        integer(ip), value :: n
        real(wp), intent(in) :: x(n)
        real(wp), value :: total

        if (sum_decides(n, total)) then
            norm_from_sum = sqrt(total)
        else
            norm_from_sum = unusual_norm(n, x, total)
        end if
    end function norm_from_sum

    !> The same where `sum_decides` cannot tell. Near a root that is common, with a residual whose
    !> sum is low although none of its components is in the small class.
    pure real(wp) function unusual_norm(n, x, total)
        integer(ip), value :: n
        real(wp), intent(in) :: x(n)
        real(wp), value :: total

        if (none_is_large(real(n, wp), total) .and. all(abs(x) > dwarf .or. x == 0)) then
            unusual_norm = sqrt(total)
        else
            unusual_norm = guarded_norm(x, n)
        end if
    end function unusual_norm

    !> Small and large components are summed relative to the largest of their class so far.
    pure real(wp) function guarded_norm(x, length) result(norm)
        real(wp), intent(in) :: x(:)
        integer(ip), value :: length  !! its size, less any zeros that only pad x
        real(wp) :: small, middle, large, small_unit, large_unit, large_from, magnitude
        integer(ip) :: i

        small = 0
        middle = 0
        large = 0
        small_unit = 0
        large_unit = 0
        large_from = giant/real(length, wp)
        do i = 1, size(x, kind=ip)
            magnitude = abs(x(i))
            if (magnitude <= dwarf) then
                if (magnitude /= 0) call add_relative(magnitude, small, small_unit)
            else if (magnitude < large_from) then
                middle = middle + magnitude**2
            else
                call add_relative(magnitude, large, large_unit)
            end if
        end do

        if (large /= 0) then
            norm = large_unit*sqrt(large + (middle/large_unit)/large_unit)
        else
            norm = joined_norm(middle, small, small_unit)
        end if
    end function guarded_norm

    !> The norm of a vector that has no large component, from the sums of its other two classes.
    elemental real(wp) function joined_norm(middle, small, small_unit) result(norm)
        real(wp), intent(in) :: middle, small, small_unit

        if (middle == 0) then
            norm = small_unit*sqrt(small)
        else if (middle >= small_unit) then
            norm = sqrt(middle*(1 + (small_unit/middle)*(small_unit*small)))
        else
            norm = sqrt(small_unit*(middle/small_unit + small_unit*small))
        end if
    end function joined_norm

    !> Add magnitude**2 to a sum kept in multiples of unit**2.
    pure subroutine add_relative(magnitude, total, unit)
        real(wp), intent(in) :: magnitude
        real(wp), intent(inout) :: total, unit

        if (magnitude <= unit) then
            total = total + (magnitude/unit)**2
        else
            total = 1 + total*(unit/magnitude)**2
            unit = magnitude
        end if
    end subroutine add_relative

end module pm_norms
