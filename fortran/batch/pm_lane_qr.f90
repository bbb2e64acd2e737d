!> Pivoted QR of several small least-squares problems at once, one in each vector lane.
!>
!> Every lane performs the operations of `factor_least_squares` in the same order. A lane that
!> meets a rare branch (a norm that needs guarding or summing afresh, a tie between pivots) is
!> given up, and left to that routine. Rows of zeros change no sum, so the problems may differ in
!> length.
module pm_lane_qr
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: ip, wp
    use pm_norms, only: middle_square, sum_decides
    use pm_reflections, only: norm_is_stale, shrunk_norm, signed_length
    implicit none(type, external)
    private
    public :: factor_lanes, lane_storage

    integer(ip), parameter, public :: lanes = 4

    !> Rows of the work array beyond the m of the matrices: what is known about each column.
    integer(ip), parameter :: norm_row = 1, summed_row = 2, factor_row = 3, note_rows = 3

    !> Columns are reflected three at a time; zero columns after the right side fill a short group.
    integer(ip), parameter :: spare_columns = 2

contains

    !> The length of the work array of `factor_lanes`.
    pure integer(ip) function lane_storage(m, n)
        integer(ip), intent(in) :: m, n

        lane_storage = lanes*(m + note_rows)*(n + 1 + spare_columns)
    end function lane_storage

    !> The divisions that make a reflector take longer than all the rest. So a reflection is applied
    !> at once only to the row and the column that the next pivot needs, and to the other elements
    !> while the next reflector is being divided.
    subroutine factor_lanes(epsilon, m, n, systems, a, ipvt, r, qtf, column_norms, factored)
        real(wp), value :: epsilon
        integer(ip), value :: m, n
        real(wp), intent(in) :: systems(m, n + 1, lanes)  !! each matrix, then its right side
        !> Work, which must be zero before the first call.
        real(wp), intent(inout) :: a(lanes, m + note_rows, n + 1 + spare_columns)
        integer(c_int), intent(inout) :: ipvt(n, lanes)   !! in: a guess, which saves exchanges
        real(wp), intent(out) :: r(n, n, lanes), qtf(n, lanes), column_norms(n, lanes)
        logical, intent(out) :: factored(lanes)           !! false for a lane given up
        real(wp) :: sums(lanes, 4), divisor(lanes), doubts(lanes)
        integer(ip) :: j, k, l, first, last, rows, c(4)

        do k = 1, n
            call interleave(m, systems(1, ipvt(k, 1), 1), systems(1, ipvt(k, 2), 2), &
                            systems(1, ipvt(k, 3), 3), systems(1, ipvt(k, 4), 4), a(1, 1, k))
        end do
        call interleave(m, systems(1, n + 1, 1), systems(1, n + 1, 2), systems(1, n + 1, 3), &
                        systems(1, n + 1, 4), a(1, 1, n + 1))
        doubts = 0
        do first = 1, n, 4
            c = min(first + [0_ip, 1_ip, 2_ip, 3_ip], n)
            call sum_squares(m, a(1, 1, c(1)), a(1, 1, c(2)), a(1, 1, c(3)), a(1, 1, c(4)), sums)
            do k = first, c(4)
                call take_root(m, sums(1, k - first + 1), a(1, m + norm_row, k), doubts)
                a(:, m + summed_row, k) = a(:, m + norm_row, k)
                do l = 1, lanes
                    column_norms(ipvt(k, l), l) = a(l, m + norm_row, k)
                end do
            end do
        end do
        call choose_pivots(m, n, 1_ip, a, ipvt, doubts)
        divisor = a(:, m + norm_row, 1)

        do j = 1, n
            rows = m - j + 1
            divisor = signed_length(divisor, a(:, j, j))
            a(:, j, j) = a(:, j, j)/divisor + 1
            if (j == 1) then
                do first = 2, n + 1, 4
                    c = min(first + [0_ip, 1_ip, 2_ip, 3_ip], n + 1)
                    call first_dots(first == 2, m, divisor, a(1, 1, 1), a(1, 1, c(1)), &
                                    a(1, 1, c(2)), a(1, 1, c(3)), a(1, 1, c(4)), sums)
                    call note_factors(m, c(4) - first + 1, sums, a(1, 1, 1), a(1, 1, first))
                end do
            else
                last = j - 1
                do first = j + 1, n + 1, 3
                    call later_dots(first == j + 1, rows, divisor, a(1, j, j), a(1, j, last), &
                                    a(1, j, first), a(1, j, first + 1), a(1, j, first + 2), sums)
                    call note_factors(m, min(3_ip, n + 2 - first), sums, a(1, j, j), &
                                      a(1, 1, first))
                end do
            end if
            !GCC$ novector
            do k = j + 1, n + 1
                call reflect_row(a(1, j, j), a(1, m + factor_row, k), a(1, j, k))
            end do
            a(:, j, j) = -divisor
            if (j == n) exit
            if (j + 1 < n) then
                do k = j + 1, n
                    call shrink_norms(epsilon, a(1, j, k), a(1, m + summed_row, k), &
                                      a(1, m + norm_row, k), doubts)
                end do
                call choose_pivots(m, n, j + 1, a, ipvt, doubts)
            end if
            call reflect_and_sum(rows - 1, a(1, j + 1, j), a(1, j + 1, j + 1), sums)
            call take_root(m, sums, divisor, doubts)
        end do

        factored = doubts == 0
        !GCC$ novector
        do k = 1, n
            qtf(k, :) = a(:, k, n + 1)
            !GCC$ novector
            do j = 1, k
                r(j, k, :) = a(:, j, k)
            end do
        end do
    end subroutine factor_lanes

    !> Put one column of each problem in its lane.
    pure subroutine interleave(m, first, second, third, fourth, column)
        integer(ip), value :: m
        real(wp), intent(in) :: first(m), second(m), third(m), fourth(m)
        real(wp), intent(out) :: column(lanes, m)
        integer(ip) :: i

        !GCC$ novector
        do i = 1, m
            column(:, i) = [first(i), second(i), third(i), fourth(i)]
        end do
    end subroutine interleave

    ! Below, a loop over the lanes is kept from being unrolled so that it is vectorised instead.

    pure subroutine sum_squares(m, a, b, c, d, totals)
        integer(ip), value :: m
        real(wp), intent(in) :: a(lanes, m), b(lanes, m), c(lanes, m), d(lanes, m)
        real(wp), intent(out) :: totals(lanes, 4)
        integer(ip) :: i, l

        totals = 0
        do i = 1, m
            !GCC$ unroll 1
            do l = 1, lanes
                totals(l, 1) = totals(l, 1) + middle_square(a(l, i))
                totals(l, 2) = totals(l, 2) + middle_square(b(l, i))
                totals(l, 3) = totals(l, 3) + middle_square(c(l, i))
                totals(l, 4) = totals(l, 4) + middle_square(d(l, i))
            end do
        end do
    end subroutine sum_squares

    pure subroutine take_root(m, total, norm, doubts)
        integer(ip), value :: m
        real(wp), intent(in) :: total(lanes)
        real(wp), intent(out) :: norm(lanes)
        real(wp), intent(inout) :: doubts(lanes)  !! made nonzero in a lane that is given up
        integer(ip) :: l

        !GCC$ unroll 1
        do l = 1, lanes
            norm(l) = sqrt(total(l))
            doubts(l) = merge(doubts(l), 1.0_wp, sum_decides(m, total(l)))
        end do
    end subroutine take_root

    pure subroutine shrink_norms(epsilon, removed, summed, norm, doubts)
        real(wp), value :: epsilon
        real(wp), intent(in) :: removed(lanes), summed(lanes)
        real(wp), intent(inout) :: norm(lanes), doubts(lanes)
        integer(ip) :: l

        !GCC$ unroll 1
        do l = 1, lanes
            norm(l) = shrunk_norm(norm(l), removed(l))
            doubts(l) = merge(1.0_wp, doubts(l), norm_is_stale(norm(l), summed(l), epsilon))
        end do
    end subroutine shrink_norms

    !> In each lane, bring the longest of the columns from j on to place j.
    pure subroutine choose_pivots(m, n, j, a, ipvt, doubts)
        integer(ip), value :: m, n, j
        real(wp), intent(inout) :: a(lanes, m + note_rows, n), doubts(lanes)
        integer(c_int), intent(inout) :: ipvt(n, lanes)
        real(wp) :: rival(lanes), held
        integer(c_int) :: origin
        integer(ip) :: i, k, l, longest

        rival = 0
        do k = j + 1, n
            rival = merge(a(:, m + norm_row, k), rival, a(:, m + norm_row, k) > rival)
        end do
        do l = 1, lanes
            if (a(l, m + norm_row, j) > rival(l) .or. doubts(l) /= 0) cycle
            ! A tie is settled by the original's order of the columns, which is not kept here.
            if (count(a(l, m + norm_row, j:) == rival(l)) /= 1) then
                doubts(l) = 1
                cycle
            end if
            longest = j
            do while (a(l, m + norm_row, longest) /= rival(l))
                longest = longest + 1
            end do
            !GCC$ novector
            do i = 1, m + note_rows
                held = a(l, i, j)
                a(l, i, j) = a(l, i, longest)
                a(l, i, longest) = held
            end do
            origin = ipvt(j, l)
            ipvt(j, l) = ipvt(longest, l)
            ipvt(longest, l) = origin
        end do
    end subroutine choose_pivots

    !> The products of v with four columns. If `divide` is set, the rows of v after its first are
    !> divided on the way, one row ahead, which also spoils a note that is no longer needed.
    pure subroutine first_dots(divide, m, divisor, v, a, b, c, d, dots)
        logical, value :: divide
        integer(ip), value :: m
        real(wp), intent(in) :: divisor(lanes), a(lanes, m), b(lanes, m), c(lanes, m), d(lanes, m)
        real(wp), intent(inout) :: v(lanes, m + 1)
        real(wp), intent(out) :: dots(lanes, 4)
        integer(ip) :: i, l

        dots = 0
        do i = 1, m
            if (divide) call divide_row(divisor, v(1, i + 1))
            !GCC$ unroll 1
            do l = 1, lanes
                dots(l, 1) = dots(l, 1) + v(l, i)*a(l, i)
                dots(l, 2) = dots(l, 2) + v(l, i)*b(l, i)
                dots(l, 3) = dots(l, 3) + v(l, i)*c(l, i)
                dots(l, 4) = dots(l, 4) + v(l, i)*d(l, i)
            end do
        end do
    end subroutine first_dots

    !> The same for three columns that still await the reflector `last`.
    pure subroutine later_dots(divide, m, divisor, v, last, a, b, c, dots)
        logical, value :: divide
        integer(ip), value :: m
        real(wp), intent(in) :: divisor(lanes), last(lanes, m)
        real(wp), intent(inout) :: v(lanes, m + 1)
        real(wp), intent(inout) :: a(lanes, m + note_rows), b(lanes, m + note_rows), &
            c(lanes, m + note_rows)
        real(wp), intent(out) :: dots(lanes, 3)
        real(wp) :: factors(lanes, 3)
        integer(ip) :: i, l

        factors(:, 1) = a(:, m + factor_row)
        factors(:, 2) = b(:, m + factor_row)
        factors(:, 3) = c(:, m + factor_row)
        dots = 0
        do i = 1, m
            if (divide) call divide_row(divisor, v(1, i + 1))
            !GCC$ unroll 1
            do l = 1, lanes
                a(l, i) = a(l, i) - factors(l, 1)*last(l, i)
                b(l, i) = b(l, i) - factors(l, 2)*last(l, i)
                c(l, i) = c(l, i) - factors(l, 3)*last(l, i)
                dots(l, 1) = dots(l, 1) + v(l, i)*a(l, i)
                dots(l, 2) = dots(l, 2) + v(l, i)*b(l, i)
                dots(l, 3) = dots(l, 3) + v(l, i)*c(l, i)
            end do
        end do
    end subroutine later_dots

    pure subroutine divide_row(divisor, row)
        real(wp), intent(in) :: divisor(lanes)
        real(wp), intent(inout) :: row(lanes)
        integer(ip) :: l

        !GCC$ unroll 1
        do l = 1, lanes
            row(l) = row(l)/divisor(l)
        end do
    end subroutine divide_row

    !> Note for each of n columns the multiple of the reflector that is to be taken from it.
    pure subroutine note_factors(m, n, dots, head, a)
        integer(ip), value :: m, n
        real(wp), intent(in) :: dots(lanes, n), head(lanes)  !! head is the reflector's first row
        real(wp), intent(inout) :: a(lanes, m + note_rows, n)
        integer(ip) :: k

        !GCC$ novector
        do k = 1, n
            a(:, m + factor_row, k) = dots(:, k)/head
        end do
    end subroutine note_factors

    pure subroutine reflect_row(v, factor, row)
        real(wp), intent(in) :: v(lanes), factor(lanes)
        real(wp), intent(inout) :: row(lanes)

        row = row - factor*v
    end subroutine reflect_row

    !> Reflect the next pivot column, and sum its squares.
    pure subroutine reflect_and_sum(m, v, column, total)
        integer(ip), value :: m
        real(wp), intent(in) :: v(lanes, m)
        real(wp), intent(inout) :: column(lanes, m + note_rows)
        real(wp), intent(out) :: total(lanes)
        real(wp) :: factor(lanes)
        integer(ip) :: i, l

        factor = column(:, m + factor_row)
        total = 0
        do i = 1, m
            !GCC$ unroll 1
            do l = 1, lanes
                column(l, i) = column(l, i) - factor(l)*v(l, i)
                total(l) = total(l) + middle_square(column(l, i))
            end do
        end do
    end subroutine reflect_and_sum

end module pm_lane_qr
