!> One pass over columns in their ordinary storage that finishes one reflection and begins the next.
!>
!> For a matrix too large for the cache the passes are what costs, and the sums and the divisions
!> run while its lines are on their way. A band of columns advances a few rows at a time: the terms
!> for those rows are formed as vectors, and then added to each column's total in order.
module pm_column_sweep
    use pm_base, only: before_cache_line, cache_line, ip, wp
    implicit none(type, external)
    private
    public :: sweep_columns, add_terms

    integer(ip), parameter :: depth = cache_line  !! rows taken at a time
    integer(ip), parameter :: widest_band = 10    !! a processor reads ahead in only so many

contains

    !> Turn w into its reflector, as `make_reflector` does. Subtract owed(k)*v from column k of a,
    !> and return its product with the reflector in dots(k). If present, rhs is column n + 1.
    !> Only rows top to m take part. There is at least one of them, and one column in a.
    pure subroutine sweep_columns(m, top, n, a, lda, owed, v, w, divisor, dots, rhs)
        integer(ip), value :: m, top, n, lda
        real(wp), intent(inout) :: a(lda, *), w(m), dots(*)
        real(wp), intent(in) :: owed(*), v(m), divisor
        real(wp), intent(inout), optional :: rhs(m)
        integer(ip) :: first, width, head

        ! Rows go singly as far as `head`. In long columns that is the end of a cache line of w,
        ! and so, as often as not, of every column.
        head = top + mod(m - top, depth)
        if (m - top > 32*depth) head = top + before_cache_line(w(top + 1))
        width = (n - 1)/((n - 1)/widest_band + 1) + 1  ! the most even division into bands
        first = n - width + 1
        call sweep_band(m, top, head, width, a(1, first), lda, owed(first), v, w, dots(first), &
                        divisor, rhs)
        do while (first > 1)
            width = min(width, first - 1)
            first = first - width
            call sweep_band(m, top, head, width, a(1, first), lda, owed(first), v, w, dots(first))
        end do
    end subroutine sweep_columns

    !> The same for one band. Without a divisor, w is the reflector already.
    pure subroutine sweep_band(m, top, head, n, a, lda, owed, v, w, dots, divisor, rhs)
        integer(ip), value :: m, top, head, n, lda
        real(wp), intent(inout) :: a(lda, *), w(m), dots(*)
        real(wp), intent(in) :: owed(*), v(m)
        real(wp), intent(in), optional :: divisor
        real(wp), intent(inout), optional :: rhs(m)
        real(wp) :: terms(depth, widest_band + 1)
        integer(ip) :: i, k, at, width

        width = n + merge(1, 0, present(rhs))
        dots(:width) = 0
        at = top
        do while (at <= m)
            if (at <= head .or. at + depth - 1 > m) then
                if (present(divisor)) then
                    w(at) = w(at)/divisor
                    if (at == top) w(at) = w(at) + 1
                end if
                !GCC$ novector
                do k = 1, n
                    a(at, k) = a(at, k) - owed(k)*v(at)
                    dots(k) = dots(k) + a(at, k)*w(at)
                end do
                if (present(rhs)) then
                    rhs(at) = rhs(at) - owed(width)*v(at)
                    dots(width) = dots(width) + rhs(at)*w(at)
                end if
                at = at + 1
                cycle
            end if

            if (present(divisor)) then
                !GCC$ unroll 1
                do i = 0, depth - 1
                    w(at + i) = w(at + i)/divisor
                end do
            end if
            !GCC$ novector
            do k = 1, n
                call advance(a(at, k), owed(k), v(at), w(at), terms(:, k))
            end do
            if (present(rhs)) call advance(rhs(at), owed(width), v(at), w(at), terms(:, width))
            call add_terms(depth, width, terms, dots)
            at = at + depth
        end do
    end subroutine sweep_band

    pure subroutine advance(piece, owed, v, w, terms)
        real(wp), intent(inout) :: piece(depth)
        real(wp), intent(in) :: owed, v(depth), w(depth)
        real(wp), intent(out) :: terms(depth)

        piece = piece - owed*v
        terms = piece*w
    end subroutine advance

    !> Add each column of terms to its total, in order.
    pure subroutine add_terms(rows, n, terms, totals)
        integer(ip), value :: rows, n
        real(wp), intent(in) :: terms(rows, n)
        real(wp), intent(inout) :: totals(n)
        real(wp) :: total
        integer(ip) :: i, k

        !GCC$ novector
        do k = 1, n
            total = totals(k)
            do i = 1, rows
                total = total + terms(i, k)
            end do
            totals(k) = total
        end do
    end subroutine add_terms

end module pm_column_sweep
