!> Long sums of squares with the bits of adding them in order, but with no wait for each addition.
!>
!> While a total stays between two powers of two, it is a multiple of one unit in the last place.
!> Adding a term then adds the nearest multiple of that unit, whatever the total is, unless the term
!> lies just half way between two. Such multiples add without error, and so in any order. A block in
!> which a term lies half way, or the total reaches the next power of two, is added term by term.
module pm_long_sums
    use pm_base, only: ip, wp
    use pm_norms, only: middle_square, norm_from_sum
    implicit none(type, external)
    private
    public :: add_squares, long_norm

    integer(ip), parameter, public :: long_vector = 512  !! from here on it pays
    integer(ip), parameter :: block_length = 64, width = 8
    !> Beside a total above this, a square that `middle_square` leaves out rounds to nothing anyway.
    real(wp), parameter :: least_total = 1.0e-20_wp

contains

    !> The same as `enorm`.
    pure real(wp) function long_norm(n, x)
        integer(ip), value :: n
        real(wp), intent(in) :: x(n)
        real(wp) :: total

        total = 0
        call add_squares(n, x, total)
        long_norm = norm_from_sum(n, x, total)
    end function long_norm

    !> Add each value of `middle_square` to the total in turn.
    pure subroutine add_squares(n, x, total)
        integer(ip), value :: n
        real(wp), intent(in) :: x(n)
        real(wp), intent(inout) :: total
        real(wp) :: running, power, added, worst
        integer(ip) :: first, i

        running = total
        power = power_below(running)
        do first = 1, n, block_length
            if (power > least_total .and. first + block_length - 1 <= n) then
                call round_block(x(first), power, added, worst)
                if (worst < power*(epsilon(power)/2) .and. running + added < 2*power) then
                    running = running + added
                    cycle
                end if
            end if
            !GCC$ novector
            do i = first, min(first + block_length - 1, n)
                running = running + middle_square(x(i))
            end do
            power = power_below(running)
        end do
        total = running
    end subroutine add_squares

    !> The greatest power of two that is not above a normal number: its exponent's bits alone.
    pure real(wp) function power_below(a)
        real(wp), value :: a

        power_below = transfer(iand(transfer(a, 0_ip), shiftl(2047_ip, 52)), a)
    end function power_below

    !> Round each square to the last place of `power`.
    pure subroutine round_block(x, power, added, worst)
        real(wp), intent(in) :: x(width, block_length/width)
        real(wp), value :: power
        real(wp), intent(out) :: added  !! the sum of the rounded squares; NaN if one is
        real(wp), intent(out) :: worst  !! the greatest change that rounding made
        real(wp) :: sums(width), changes(width), square, rounded, change
        integer(ip) :: i, l

        sums = 0
        changes = 0
        do i = 1, block_length/width
            !GCC$ unroll 1
            do l = 1, width
                square = x(l, i)**2
                rounded = (power + square) - power
                change = abs(square - rounded)
                sums(l) = sums(l) + rounded
                changes(l) = max(changes(l), change)
            end do
        end do
        sums(:4) = sums(:4) + sums(5:)
        changes(:4) = max(changes(:4), changes(5:))
        added = (sums(1) + sums(2)) + (sums(3) + sums(4))
        worst = max(max(changes(1), changes(2)), max(changes(3), changes(4)))
    end subroutine round_block

end module pm_long_sums
