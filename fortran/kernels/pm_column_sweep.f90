!> One pass over columns in their ordinary storage that finishes one reflection and begins the next.
!>
!> This is for matrices too large for the cache, where the passes are what costs. Many columns
!> advance together a few rows at a time, which keeps many cache lines on their way at once and
!> lets the sums and the divisions run while they come.
module pm_column_sweep
    use pm_base, only: ip, wp
    use pm_products, only: dot
    use pm_reflections, only: make_reflector
    implicit none(type, external)
    private
    public :: sweep_columns

    integer(ip), parameter :: depth = 8  !! rows taken at a time
    integer(ip), parameter :: band = 24  !! the most columns; a processor follows only so many

contains

    !> Turn w into its reflector, as `make_reflector` does. Subtract owed(k)*v from column k of a,
    !> and return its product with the reflector in dots(k). If present, rhs is column n + 1.
    !> Only rows top to m take part. There is at least one of them, and one column in a.
    pure subroutine sweep_columns(m, top, n, a, lda, owed, v, w, divisor, dots, rhs)
        integer(ip), value :: m, top, n, lda
        real(wp), intent(inout) :: a(lda, *), w(m), dots(*)
        real(wp), intent(in) :: owed(*), v(m), divisor
        real(wp), intent(inout), optional :: rhs(m)
        integer(ip) :: first, width, bands

        bands = (n + band - 1)/band
        width = (n + bands - 1)/bands
        first = n - width + 1
        call sweep_band(m, top, width, a(1, first), lda, owed(first), v, w, dots(first), &
                        divisor, rhs)
        do while (first > 1)
            width = min(width, first - 1)
            first = first - width
            call sweep_band(m, top, width, a(1, first), lda, owed(first), v, w, dots(first))
        end do
    end subroutine sweep_columns

    !> The same for at most `band` columns. Without a divisor, w is the reflector already.
    pure subroutine sweep_band(m, top, n, a, lda, owed, v, w, dots, divisor, rhs)
        integer(ip), value :: m, top, n, lda
        real(wp), intent(inout) :: a(lda, *), w(m), dots(*)
        real(wp), intent(in) :: owed(*), v(m)
        real(wp), intent(in), optional :: divisor
        real(wp), intent(inout), optional :: rhs(m)
        real(wp) :: terms(depth, band + 1), total
        integer(ip) :: i, k, at, head, last, width

        ! The first row, and as many more as leave a multiple of the depth.
        width = n + merge(1, 0, present(rhs))
        head = modulo(m - top, depth) + 1
        last = top + head - 1
        if (present(divisor)) call make_reflector(head, w(top), divisor)
        do k = 1, n
            a(top:last, k) = a(top:last, k) - owed(k)*v(top:last)
            dots(k) = dot(head, a(top, k), w(top))
        end do
        if (present(rhs)) then
            rhs(top:last) = rhs(top:last) - owed(width)*v(top:last)
            dots(width) = dot(head, rhs(top), w(top))
        end if

        do at = last + 1, m, depth
            if (present(divisor)) w(at:at + depth - 1) = w(at:at + depth - 1)/divisor
            !GCC$ novector
            do k = 1, n
                call advance(a(at, k), owed(k), v(at), w(at), terms(:, k))
            end do
            if (present(rhs)) call advance(rhs(at), owed(width), v(at), w(at), terms(:, width))
            !GCC$ novector
            do k = 1, width
                total = dots(k)
                do i = 1, depth
                    total = total + terms(i, k)
                end do
                dots(k) = total
            end do
        end do
    end subroutine sweep_band

    pure subroutine advance(piece, owed, v, w, terms)
        real(wp), intent(inout) :: piece(depth)
        real(wp), intent(in) :: owed, v(depth), w(depth)
        real(wp), intent(out) :: terms(depth)

        piece = piece - owed*v
        terms = piece*w
    end subroutine advance

end module pm_column_sweep
