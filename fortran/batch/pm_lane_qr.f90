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

contains

    !> The length of the work array of `factor_lanes`.
    pure integer(ip) function lane_storage(m, n)
        integer(ip), intent(in) :: m, n

        lane_storage = lanes*(m + note_rows)*(n + 1)
    end function lane_storage

    subroutine factor_lanes(epsilon, m, n, systems, a, ipvt, r, qtf, column_norms, factored)
        real(wp), value :: epsilon
        integer(ip), value :: m, n
        real(wp), intent(in) :: systems(m, n + 1, lanes)  !! each matrix, then its right side
        real(wp), intent(out) :: a(lanes, m + note_rows, n + 1)  !! work
        integer(c_int), intent(inout) :: ipvt(n, lanes)   !! in: a guess, which saves exchanges
        real(wp), intent(out) :: r(n, n, lanes), qtf(n, lanes), column_norms(n, lanes)
        logical, intent(out) :: factored(lanes)           !! false for a lane given up
        real(wp) :: total(lanes), divisor(lanes), doubts(lanes)
        integer(ip) :: j, k, l, ld

        ld = m + note_rows
        doubts = 0
        do k = 1, n
            call interleave(m, systems(1, ipvt(k, 1), 1), systems(1, ipvt(k, 2), 2), &
                            systems(1, ipvt(k, 3), 3), systems(1, ipvt(k, 4), 4), a(1, 1, k), total)
            call take_root(m, total, a(1, m + norm_row, k), doubts)
            a(:, m + summed_row, k) = a(:, m + norm_row, k)
            do l = 1, lanes
                column_norms(ipvt(k, l), l) = a(l, m + norm_row, k)
            end do
        end do
        call interleave(m, systems(1, n + 1, 1), systems(1, n + 1, 2), systems(1, n + 1, 3), &
                        systems(1, n + 1, 4), a(1, 1, n + 1), total)
        a(:, m + factor_row, :) = 0
        call choose_pivots(m, n, 1_ip, a, ipvt, doubts)
        divisor = a(:, m + norm_row, 1)

        do j = 1, n
            divisor = signed_length(divisor, a(:, j, j))
            call reflector_factors(m - j + 1, n - j + 1, ld, divisor, a(1, j, j), a(1, j, j + 1))
            ! Row j comes first, since it decides the next pivot.
            do k = j + 1, n + 1
                a(:, j, k) = a(:, j, k) - a(:, m + factor_row, k)*a(:, j, j)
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
            call reflect_and_sum(m - j, a(1, j + 1, j), a(:, m + factor_row, j + 1), &
                                 a(:, m + factor_row, j + 2), a(1, j + 1, j + 1), &
                                 a(1, j + 1, j + 2), total)
            call take_root(m, total, divisor, doubts)
            do k = j + 3, n + 1
                call reflect(m - j, a(1, j + 1, j), a(:, m + factor_row, k), a(1, j + 1, k))
            end do
        end do

        factored = doubts == 0
        do k = 1, n
            qtf(k, :) = a(:, k, n + 1)
            !GCC$ novector
            do j = 1, k
                r(j, k, :) = a(:, j, k)
            end do
        end do
    end subroutine factor_lanes

    !> Put one column of each problem in its lane, and sum the squares.
    pure subroutine interleave(m, first, second, third, fourth, column, total)
        integer(ip), value :: m
        real(wp), intent(in) :: first(m), second(m), third(m), fourth(m)
        real(wp), intent(out) :: column(lanes, m), total(lanes)
        real(wp) :: sums(lanes)
        integer(ip) :: i

        sums = 0
        !GCC$ novector
        do i = 1, m
            column(:, i) = [first(i), second(i), third(i), fourth(i)]
            sums = sums + middle_square(column(:, i))
        end do
        total = sums
    end subroutine interleave

    pure subroutine take_root(m, total, norm, doubts)
        integer(ip), value :: m
        real(wp), intent(in) :: total(lanes)
        real(wp), intent(out) :: norm(lanes)
        real(wp), intent(inout) :: doubts(lanes)  !! made nonzero in a lane that is given up

        norm = sqrt(total)
        doubts = merge(doubts, 1.0_wp, sum_decides(m, total))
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

    !> Turn v into its reflector, and note for each of the n columns of a the multiple of v that
    !> the reflection takes from it. The first sums are hidden behind the slow divisions.
    pure subroutine reflector_factors(m, n, ld, divisor, v, a)
        integer(ip), value :: m, n, ld
        real(wp), intent(in) :: divisor(lanes)
        real(wp), intent(inout) :: v(lanes, m), a(lanes, ld, *)
        real(wp) :: dots(lanes, 4)
        integer(ip) :: first, k, c(4)

        do first = 1, n, 4
            ! A group that is short repeats its last column.
            c = min(first + [0_ip, 1_ip, 2_ip, 3_ip], n)
            if (first == 1) then
                call divide_and_dot(m, divisor, v, a(1, 1, c(1)), a(1, 1, c(2)), a(1, 1, c(3)), &
                                    a(1, 1, c(4)), dots)
            else
                call four_dots(m, v, a(1, 1, c(1)), a(1, 1, c(2)), a(1, 1, c(3)), a(1, 1, c(4)), &
                               dots)
            end if
            do k = first, c(4)
                a(:, m + factor_row, k) = dots(:, k - first + 1)/v(:, 1)
            end do
        end do
    end subroutine reflector_factors

    pure subroutine divide_and_dot(m, divisor, v, a, b, c, d, dots)
        integer(ip), value :: m
        real(wp), intent(in) :: divisor(lanes), a(lanes, m), b(lanes, m), c(lanes, m), d(lanes, m)
        real(wp), intent(inout) :: v(lanes, m)
        real(wp), intent(out) :: dots(lanes, 4)
        integer(ip) :: i, l

        dots = 0
        v(:, 1) = v(:, 1)/divisor + 1
        call add_products(v(1, 1), a(1, 1), b(1, 1), c(1, 1), d(1, 1), dots)
        do i = 2, m
            !GCC$ unroll 1
            do l = 1, lanes
                v(l, i) = v(l, i)/divisor(l)
            end do
            call add_products(v(1, i), a(1, i), b(1, i), c(1, i), d(1, i), dots)
        end do
    end subroutine divide_and_dot

    pure subroutine four_dots(m, v, a, b, c, d, dots)
        integer(ip), value :: m
        real(wp), intent(in) :: v(lanes, m), a(lanes, m), b(lanes, m), c(lanes, m), d(lanes, m)
        real(wp), intent(out) :: dots(lanes, 4)
        integer(ip) :: i

        dots = 0
        do i = 1, m
            call add_products(v(1, i), a(1, i), b(1, i), c(1, i), d(1, i), dots)
        end do
    end subroutine four_dots

    pure subroutine add_products(v, a, b, c, d, dots)
        real(wp), intent(in) :: v(lanes), a(lanes), b(lanes), c(lanes), d(lanes)
        real(wp), intent(inout) :: dots(lanes, 4)
        integer(ip) :: l

        !GCC$ unroll 1
        do l = 1, lanes
            dots(l, 1) = dots(l, 1) + v(l)*a(l)
            dots(l, 2) = dots(l, 2) + v(l)*b(l)
            dots(l, 3) = dots(l, 3) + v(l)*c(l)
            dots(l, 4) = dots(l, 4) + v(l)*d(l)
        end do
    end subroutine add_products

    !> Reflect the next pivot column, summing its squares, and its neighbour meanwhile.
    pure subroutine reflect_and_sum(m, v, pivot_factor, factor, pivot, column, total)
        integer(ip), value :: m
        real(wp), intent(in) :: v(lanes, m), pivot_factor(lanes), factor(lanes)
        real(wp), intent(inout) :: pivot(lanes, m), column(lanes, m)
        real(wp), intent(out) :: total(lanes)
        integer(ip) :: i, l

        total = 0
        do i = 1, m
            !GCC$ unroll 1
            do l = 1, lanes
                pivot(l, i) = pivot(l, i) - pivot_factor(l)*v(l, i)
                column(l, i) = column(l, i) - factor(l)*v(l, i)
                total(l) = total(l) + middle_square(pivot(l, i))
            end do
        end do
    end subroutine reflect_and_sum

    pure subroutine reflect(m, v, factor, column)
        integer(ip), value :: m
        real(wp), intent(in) :: v(lanes, m), factor(lanes)
        real(wp), intent(inout) :: column(lanes, m)
        integer(ip) :: i

        do i = 1, m
            column(:, i) = column(:, i) - factor*v(:, i)
        end do
    end subroutine reflect

end module pm_lane_qr
