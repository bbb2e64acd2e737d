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

    !> The square of a small component vanishes in a sum this large, and need not be kept out of
    !> it. Until every lane's sum is there, the rows are taken a few at a time.
    real(wp), parameter :: absorbing = 2.0_wp**(-70)
    integer(ip), parameter :: few_rows = 8

contains

    !> The length of the work array of `factor_lanes`.
    pure integer(ip) function lane_storage(m, n)
        integer(ip), intent(in) :: m, n

        lane_storage = lanes*(m + note_rows)*(n + 1)
    end function lane_storage

    !> The divisions that make a reflector take longer than all the rest. So a reflection is applied
    !> at once only to the row and the column that the next pivot needs, and to the other elements
    !> while the next reflector is being divided.
    subroutine factor_lanes(epsilon, m, n, systems, a, ipvt, r, qtf, column_norms, factored)
        real(wp), value :: epsilon
        integer(ip), value :: m, n
        real(wp), intent(in) :: systems(m, n + 1, lanes)  !! each matrix, then its right side
        real(wp), intent(inout) :: a(lanes, m + note_rows, n + 1)  !! work
        integer(c_int), intent(inout) :: ipvt(n, lanes)   !! in: a guess, which saves exchanges
        real(wp), intent(out) :: r(n, n, lanes), qtf(n, lanes), column_norms(n, lanes)
        logical, intent(out) :: factored(lanes)           !! false for a lane given up
        real(wp) :: sums(lanes, 4), divisor(lanes), doubts(lanes)
        integer(ip) :: j, k, l, first, last, rows, c(4)

        doubts = 0
        do k = 1, n
            call interleave_and_sum(m, systems(1, ipvt(k, 1), 1), systems(1, ipvt(k, 2), 2), &
                                    systems(1, ipvt(k, 3), 3), systems(1, ipvt(k, 4), 4), &
                                    a(1, 1, k), sums)
            call take_root(m, sums, a(1, m + norm_row, k), doubts)
            a(:, m + summed_row, k) = a(:, m + norm_row, k)
            do l = 1, lanes
                column_norms(ipvt(k, l), l) = a(l, m + norm_row, k)
            end do
        end do
        call interleave(m, systems(1, n + 1, 1), systems(1, n + 1, 2), systems(1, n + 1, 3), &
                        systems(1, n + 1, 4), a(1, 1, n + 1))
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
                    c = min(first + [0_ip, 1_ip, 2_ip, 3_ip], n + 1)
                    call later_dots(first == j + 1, rows, c(3) - first + 1, divisor, a(1, j, j), &
                                    a(1, j, last), a(1, j, c(1)), a(1, j, c(2)), a(1, j, c(3)), &
                                    sums)
                    call note_factors(m, c(3) - first + 1, sums, a(1, j, j), a(1, 1, first))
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
        !GCC$ unroll 4
        do i = 1, m
            column(:, i) = [first(i), second(i), third(i), fourth(i)]
        end do
    end subroutine interleave

    !> The same, and sum its squares.
    pure subroutine interleave_and_sum(m, first, second, third, fourth, column, total)
        integer(ip), value :: m
        real(wp), intent(in) :: first(m), second(m), third(m), fourth(m)
        real(wp), intent(out) :: column(lanes, m), total(lanes)
        integer(ip) :: i, done

        total = 0
        do done = 0, m - 1, few_rows
            if (all(total >= absorbing)) exit
            !GCC$ novector
            do i = done + 1, min(done + few_rows, m)
                column(:, i) = [first(i), second(i), third(i), fourth(i)]
                call add_square(.true., column(1, i), total)
            end do
        end do
        !GCC$ novector
        !GCC$ unroll 4
        do i = done + 1, m
            column(:, i) = [first(i), second(i), third(i), fourth(i)]
            call add_square(.false., column(1, i), total)
        end do
    end subroutine interleave_and_sum

    ! Below, a loop over the lanes is kept from being unrolled so that it is vectorised instead.

    pure subroutine add_square(unless_small, row, total)
        logical, value :: unless_small
        real(wp), intent(in) :: row(lanes)
        real(wp), intent(inout) :: total(lanes)
        integer(ip) :: l

        !GCC$ unroll 1
        do l = 1, lanes
            total(l) = total(l) + merge(middle_square(row(l)), row(l)*row(l), unless_small)
        end do
    end subroutine add_square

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

    !> The same for up to three columns that still await the reflector `last`.
    pure subroutine later_dots(divide, m, width, divisor, v, last, a, b, c, dots)
        logical, value :: divide
        integer(ip), value :: m, width
        real(wp), intent(in) :: divisor(lanes), last(lanes, m)
        real(wp), intent(inout) :: v(lanes, m + 1)
        real(wp), intent(inout) :: a(lanes, m + note_rows), b(lanes, m + note_rows), &
            c(lanes, m + note_rows)  !! those beyond `width` are not touched
        real(wp), intent(out) :: dots(lanes, 3)
        real(wp) :: factors(lanes, 3)
        integer(ip) :: i

        factors(:, 1) = a(:, m + factor_row)
        if (width > 1) factors(:, 2) = b(:, m + factor_row)
        if (width > 2) factors(:, 3) = c(:, m + factor_row)
        dots = 0
        select case (width)
        case (1)
            do i = 1, m
                if (divide) call divide_row(divisor, v(1, i + 1))
                call reflect_and_dot(last(1, i), factors(1, 1), v(1, i), a(1, i), dots(1, 1))
            end do
        case (2)
            do i = 1, m
                if (divide) call divide_row(divisor, v(1, i + 1))
                call reflect_and_dot(last(1, i), factors(1, 1), v(1, i), a(1, i), dots(1, 1))
                call reflect_and_dot(last(1, i), factors(1, 2), v(1, i), b(1, i), dots(1, 2))
            end do
        case default
            do i = 1, m
                if (divide) call divide_row(divisor, v(1, i + 1))
                call reflect_and_dot(last(1, i), factors(1, 1), v(1, i), a(1, i), dots(1, 1))
                call reflect_and_dot(last(1, i), factors(1, 2), v(1, i), b(1, i), dots(1, 2))
                call reflect_and_dot(last(1, i), factors(1, 3), v(1, i), c(1, i), dots(1, 3))
            end do
        end select
    end subroutine later_dots

    pure subroutine reflect_and_dot(last, factor, v, row, total)
        real(wp), intent(in) :: last(lanes), factor(lanes), v(lanes)
        real(wp), intent(inout) :: row(lanes), total(lanes)
        integer(ip) :: l

        !GCC$ unroll 1
        do l = 1, lanes
            row(l) = row(l) - factor(l)*last(l)
            total(l) = total(l) + v(l)*row(l)
        end do
    end subroutine reflect_and_dot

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
        integer(ip) :: l

        !GCC$ unroll 1
        do l = 1, lanes
            row(l) = row(l) - factor(l)*v(l)
        end do
    end subroutine reflect_row

    !> Reflect the next pivot column, and sum its squares.
    pure subroutine reflect_and_sum(m, v, column, total)
        integer(ip), value :: m
        real(wp), intent(in) :: v(lanes, m)
        real(wp), intent(inout) :: column(lanes, m + note_rows)
        real(wp), intent(out) :: total(lanes)
        real(wp) :: factor(lanes)
        integer(ip) :: i, done

        factor = column(:, m + factor_row)
        total = 0
        do done = 0, m - 1, few_rows
            if (all(total >= absorbing)) exit
            do i = done + 1, min(done + few_rows, m)
                call reflect_row(v(1, i), factor, column(1, i))
                call add_square(.true., column(1, i), total)
            end do
        end do
        !GCC$ unroll 4
        do i = done + 1, m
            call reflect_row(v(1, i), factor, column(1, i))
            call add_square(.false., column(1, i), total)
        end do
    end subroutine reflect_and_sum

end module pm_lane_qr
