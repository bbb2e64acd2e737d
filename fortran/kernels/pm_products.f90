!> Inner products, each summed from its first term to its last.
module pm_products
    use pm_base, only: ip, wp
    implicit none(type, external)
    private
    public :: dot, four_dots, column_dots, packed_times
    public :: rows_by_fours  ! so that it stays a call, and `packed_times` can be inlined

contains

    pure real(wp) function dot(n, x, y)
        integer(ip), value :: n
        real(wp), intent(in) :: x(n), y(n)
        integer(ip) :: i

        dot = 0
        !GCC$ novector
        do i = 1, n
            dot = dot + x(i)*y(i)
        end do
    end function dot

    !> Four sums side by side, so that none waits for its last addition. Columns may repeat.
    pure subroutine four_dots(m, a1, a2, a3, a4, v, dots)
        integer(ip), value :: m
        real(wp), intent(in) :: a1(m), a2(m), a3(m), a4(m), v(m)
        real(wp), intent(out) :: dots(4)
        real(wp) :: totals(4)
        integer(ip) :: i

        totals = 0
        do i = 1, m
            totals = totals + [a1(i), a2(i), a3(i), a4(i)]*v(i)
        end do
        dots = totals
    end subroutine four_dots

    !> dots = transpose(a)*v.
    pure subroutine column_dots(m, n, a, lda, v, dots)
        integer(ip), value :: m, n, lda
        real(wp), intent(in) :: a(lda, *), v(m)
        real(wp), intent(out) :: dots(n)
        integer(ip) :: j

        do j = 1, n - 3, 4
            call four_dots(m, a(1, j), a(1, j + 1), a(1, j + 2), a(1, j + 3), v, dots(j))
        end do
        do j = n - mod(n, 4_ip) + 1, n
            dots(j) = dot(m, a(1, j), v)
        end do
    end subroutine column_dots

    !> product = R*x for an upper triangle R packed by rows.
    pure subroutine packed_times(n, r, x, product)
        integer(ip), value :: n
        real(wp), intent(in) :: r(*), x(n)
        real(wp), intent(out) :: product(n)
        integer(ip) :: i, diagonal, grouped

        grouped = 0
        diagonal = 1
        if (n >= 8) then
            grouped = 4*((n - 4)/4)
            call rows_by_fours(n, grouped, r, x, product)
            diagonal = 1 + grouped*n - (grouped*(grouped - 1))/2
        end if
        do i = grouped + 1, n
            product(i) = dot(n - i + 1, r(diagonal), x(i))
            diagonal = diagonal + n - i + 1
        end do
    end subroutine packed_times

    !> The first rows of that, four at a time once each has reached the column of the fourth.
    pure subroutine rows_by_fours(n, rows, r, x, product)
        integer(ip), value :: n, rows
        real(wp), intent(in) :: r(*), x(n)
        real(wp), intent(out) :: product(rows)
        real(wp) :: totals(4)
        integer(ip) :: i, j, k, diagonal, offsets(4)

        diagonal = 1
        do i = 1, rows, 4
            do k = 1, 4
                totals(k) = dot(4 - k, r(diagonal), x(i + k - 1))
                offsets(k) = diagonal - (i + k - 1)
                diagonal = diagonal + n - (i + k - 1) + 1
            end do
            !GCC$ novector
            do j = i + 3, n
                totals = totals + r(offsets + j)*x(j)
            end do
            product(i:i + 3) = totals
        end do
    end subroutine rows_by_fours

end module pm_products
