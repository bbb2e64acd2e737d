!> Householder reflections on columns in their ordinary storage, and the pivoting rule.
module pm_reflections
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: ip, larger, shortest_vector, wp
    use pm_products, only: dot, four_dots
    implicit none(type, external)
    private
    public :: signed_length, make_reflector, reflect_columns, choose_pivot, exchange, shrunk_norm, &
        norm_is_stale, shrink_norms

    real(wp), parameter, public :: stale = -1  !! in place of a norm that must be summed afresh

contains

    !> The divisor that turns a column into its reflector: its length, with its first entry's sign.
    elemental real(wp) function signed_length(length, first)
        real(wp), intent(in) :: length, first

        signed_length = merge(-length, length, first < 0)
    end function signed_length

    !> Overwrite a column by the v for which I - v*transpose(v)/v(1) maps it to -divisor*e1.
    pure subroutine make_reflector(m, column, divisor)
        integer(ip), value :: m
        real(wp), intent(inout) :: column(m)
        real(wp), value :: divisor

        column = column/divisor
        column(1) = column(1) + 1
    end subroutine make_reflector

    !> Apply the reflector v to columns `first` to `last` of a, and to rhs if that is present.
    pure subroutine reflect_columns(m, first, last, v, a, lda, rhs)
        integer(ip), value :: m, first, last, lda
        real(wp), intent(in) :: v(m)
        real(wp), intent(inout) :: a(lda, *)
        real(wp), intent(inout), optional :: rhs(m)
        real(wp) :: dots(4)
        integer(ip) :: j, k
        logical :: rhs_is_due

        rhs_is_due = present(rhs)
        do j = first, last, 4
            if (m < shortest_vector .or. (j == last .and. .not. rhs_is_due)) then
                do k = j, min(j + 3, last)
                    call subtract(m, dot(m, a(1, k), v), v, a(1, k))
                end do
                cycle
            end if
            ! A short group is made up with the right-hand side, and with repeats.
            associate (second => min(j + 1, last), third => min(j + 2, last))
                if (rhs_is_due .and. j + 3 > last) then
                    call four_dots(m, a(1, j), a(1, second), a(1, third), rhs, v, dots)
                    call subtract(m, dots(4), v, rhs)
                    rhs_is_due = .false.
                else
                    call four_dots(m, a(1, j), a(1, second), a(1, third), a(1, min(j + 3, last)), &
                                   v, dots)
                end if
            end associate
            do k = j, min(j + 3, last)
                call subtract(m, dots(k - j + 1), v, a(1, k))
            end do
        end do
        if (rhs_is_due) call subtract(m, dot(m, rhs, v), v, rhs)
    end subroutine reflect_columns

    !> Finish reflecting a column whose product with v is known.
    pure subroutine subtract(m, product, v, column)
        integer(ip), value :: m
        real(wp), value :: product
        real(wp), intent(in) :: v(m)
        real(wp), intent(inout) :: column(m)
        integer(ip) :: i

        if (m < shortest_vector) then
            !GCC$ novector
            do i = 1, m
                column(i) = column(i) - (product/v(1))*v(i)
            end do
        else
            column = column - (product/v(1))*v
        end if
    end subroutine subtract

    !> Find the first of the longest columns from j on, and exchange its records with those of j.
    pure subroutine choose_pivot(n, j, norms, summed, ipvt, longest)
        integer(ip), value :: n, j
        real(wp), intent(inout) :: norms(n), summed(n)
        integer(c_int), intent(inout) :: ipvt(n)
        integer(ip), intent(out) :: longest
        real(wp) :: greatest
        integer(c_int) :: origin
        integer(ip) :: k

        longest = j
        greatest = norms(j)
        do k = j + 1, n
            if (norms(k) > greatest) then
                longest = k
                greatest = norms(k)
            end if
        end do
        if (longest == j) return
        norms(longest) = norms(j)
        norms(j) = greatest
        summed(longest) = summed(j)
        origin = ipvt(j)
        ipvt(j) = ipvt(longest)
        ipvt(longest) = origin
    end subroutine choose_pivot

    !> Exchange the first m rows of columns j and k.
    pure subroutine exchange(m, a, lda, j, k)
        integer(ip), value :: m, lda, j, k
        real(wp), intent(inout) :: a(lda, *)
        real(wp) :: held
        integer(ip) :: i

        if (j == k) return
        !GCC$ ivdep
        do i = 1, m
            held = a(i, j)
            a(i, j) = a(i, k)
            a(i, k) = held
        end do
    end subroutine exchange

    !> What is left of a column's nonzero norm once the entry `removed` has become part of R.
    elemental real(wp) function shrunk_norm(norm, removed)
        real(wp), intent(in) :: norm, removed

        shrunk_norm = norm*sqrt(larger(0.0_wp, 1 - (removed/norm)**2))
    end function shrunk_norm

    !> Whether cancellation has eaten a norm that was last summed in full as `summed`.
    elemental logical function norm_is_stale(norm, summed, epsilon)
        real(wp), intent(in) :: norm, summed, epsilon

        norm_is_stale = .not. (0.05_wp*(norm/summed)**2 > epsilon)
    end function norm_is_stale

    !> Take a row of R out of the norms of n columns, and mark those that go stale.
    pure subroutine shrink_norms(n, row, summed, epsilon, norms)
        integer(ip), value :: n
        real(wp), intent(in) :: row(n), summed(n), epsilon
        real(wp), intent(inout) :: norms(n)
        real(wp) :: norm
        integer(ip) :: k

        ! A zero norm stays zero by itself, so the loop needs no branch.
        do k = 1, n
            norm = shrunk_norm(norms(k), row(k))
            norms(k) = merge(stale, norm, &
                             norm_is_stale(norm, summed(k), epsilon) .and. norms(k) /= 0)
        end do
    end subroutine shrink_norms

end module pm_reflections
