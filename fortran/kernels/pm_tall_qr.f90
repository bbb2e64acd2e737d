!> The triangle of a least-squares problem with very many rows and few columns.
!>
!> It has the bits of `factor_least_squares`, and like `factor_fused` it lets each reflection stay
!> owed until the next. But a fit has no use for the reflectors, so here no column is ever moved,
!> and the last reflection is applied to one row only. That saves a third of the passes over memory.
module pm_tall_qr
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: environment, interrupted, ip, wp
    use pm_column_sweep, only: add_terms
    use pm_long_sums, only: add_squares, long_norm
    use pm_norms, only: column_norms, sum_decides
    use pm_reflections, only: choose_pivot, shrink_norms, signed_length, stale
    implicit none(type, external)
    private
    public :: triangle_of_tall

    integer(ip), parameter, public :: widest_tall = 10  !! a processor reads ahead in only so many
    integer(ip), parameter :: depth = 16                !! rows taken at a time
    integer(ip), parameter :: nothing_owed = 0

    !> Column k is really what is stored less owed(k) times the reflector in column `begun`.
    type :: debt
        integer(ip) :: begun = nothing_owed
        real(wp) :: owed(widest_tall + 1) = 0
    end type debt

contains

    !> For n <= widest_tall and m > n.
    subroutine triangle_of_tall(env, m, n, a, lda, r, qtf, ipvt, acnorm)
        type(environment), intent(in) :: env
        integer(ip), value :: m, n, lda
        real(wp), intent(inout) :: a(lda, n + 1)  !! the matrix and the right-hand side; destroyed
        real(wp), intent(inout) :: r(n, n)        !! receives its upper triangle
        real(wp), intent(out) :: qtf(n), acnorm(n)
        integer(c_int), intent(out) :: ipvt(n)
        real(wp), dimension(widest_tall + 1) :: norms, summed, row, dots
        integer(ip) :: order(widest_tall + 1), j, k, pivot
        real(wp) :: divisor, first
        type(debt) :: d

        call column_norms(m, n, a, lda, acnorm)
        norms(:n) = acnorm
        summed(:n) = acnorm
        do j = 1, n
            ipvt(j) = int(j, c_int)
        end do
        order(n + 1) = n + 1
        do j = 1, n
            if (interrupted(env, m*(n - j + 1))) return
            call choose_pivot(n, j, norms, summed, ipvt, k)
            order(:n) = ipvt
            pivot = order(j)
            divisor = norms(1)
            if (j > 1) call find_length(m, j, a, lda, order(j:n + 1), d, divisor)
            if (divisor /= 0) then
                first = a(j, pivot)
                if (d%begun /= nothing_owed) first = first - d%owed(pivot)*a(j, d%begun)
                divisor = signed_length(divisor, first)
                call reflect(m, j, n + 1 - j, a, lda, pivot, order(j + 1), d, divisor, dots)
                d%begun = pivot
                d%owed(order(j + 1:n + 1)) = dots(:n + 1 - j)/a(j, pivot)
                call pay(j, j, a, lda, order(j + 1:n + 1), d)
            end if
            r(:j - 1, j) = a(:j - 1, pivot)
            r(j, j) = -divisor
            qtf(j) = a(j, n + 1)
            if (divisor == 0 .or. j == n) cycle

            row(j + 1:n) = a(j, order(j + 1:n))
            call shrink_norms(n - j, row(j + 1), summed(j + 1), env%epsilon, norms(j + 1))
            do k = j + 1, n
                if (norms(k) /= stale) cycle
                call pay(j + 1, m, a, lda, order(j + 1:n + 1), d)
                d%begun = nothing_owed
                norms(k) = long_norm(m - j, a(j + 1, order(k)))
                summed(k) = norms(k)
            end do
        end do
    end subroutine triangle_of_tall

    !> The norm of the first of these columns from row `top` down. Only if it is out of the
    !> ordinary, as zero is, do the columns have to pay for that.
    pure subroutine find_length(m, top, a, lda, columns, d, length)
        integer(ip), value :: m, top, lda
        real(wp), intent(inout) :: a(lda, *)
        integer(ip), intent(in) :: columns(:)
        type(debt), intent(inout) :: d
        real(wp), intent(out) :: length
        integer(ip), parameter :: piece = 256
        real(wp) :: paid(piece), total
        integer(ip) :: at, last, k

        k = columns(1)
        if (d%begun /= nothing_owed) then
            total = 0
            do at = top, m, piece
                last = min(at + piece - 1, m)
                paid(:last - at + 1) = a(at:last, k) - d%owed(k)*a(at:last, d%begun)
                call add_squares(last - at + 1, paid, total)
            end do
            length = sqrt(total)
            if (sum_decides(m - top + 1, total)) return
            call pay(top, m, a, lda, columns, d)
            d%begun = nothing_owed
        end if
        length = long_norm(m - top + 1, a(top, k))
    end subroutine find_length

    !> Pay what rows top to bottom of these columns owe.
    pure subroutine pay(top, bottom, a, lda, columns, d)
        integer(ip), value :: top, bottom, lda
        real(wp), intent(inout) :: a(lda, *)
        integer(ip), intent(in) :: columns(:)
        type(debt), intent(in) :: d
        integer(ip) :: k

        if (d%begun == nothing_owed) return
        do k = 1, size(columns, kind=ip)
            call subtract(bottom - top + 1, a(top, columns(k)), d%owed(columns(k)), a(top, d%begun))
        end do
    end subroutine pay

    !> From row `top` down: pay what is owed, make the pivot column a reflector, and take its
    !> product with each of the n others.
    pure subroutine reflect(m, top, n, a, lda, pivot, others, d, divisor, dots)
        integer(ip), value :: m, top, n, lda, pivot
        real(wp), intent(inout) :: a(lda, *)
        integer(ip), intent(in) :: others(n)
        type(debt), intent(in) :: d
        real(wp), value :: divisor
        real(wp), intent(out) :: dots(n)
        real(wp) :: terms(depth, widest_tall), v(depth), w(depth), paid(depth)
        integer(ip) :: at, head, i, k

        ! The first rows go singly, so that whole blocks are left.
        head = top + mod(m - top, depth)
        call pay(top, head, a, lda, [pivot], d)
        call pay(top, head, a, lda, others, d)
        a(top:head, pivot) = a(top:head, pivot)/divisor
        a(top, pivot) = a(top, pivot) + 1
        dots = 0
        do i = top, head
            dots = dots + a(i, others)*a(i, pivot)
        end do

        do at = head + 1, m, depth
            if (d%begun == nothing_owed) then
                w = a(at:at + depth - 1, pivot)/divisor
                do k = 1, n
                    terms(:, k) = a(at:at + depth - 1, others(k))*w
                end do
            else
                v = a(at:at + depth - 1, d%begun)
                w = (a(at:at + depth - 1, pivot) - d%owed(pivot)*v)/divisor
                do k = 1, n
                    paid = a(at:at + depth - 1, others(k)) - d%owed(others(k))*v
                    a(at:at + depth - 1, others(k)) = paid
                    terms(:, k) = paid*w
                end do
            end if
            a(at:at + depth - 1, pivot) = w
            call add_terms(depth, n, terms, dots)
        end do
    end subroutine reflect

    pure subroutine subtract(m, column, multiple, v)
        integer(ip), value :: m
        real(wp), intent(inout) :: column(m)
        real(wp), value :: multiple
        real(wp), intent(in) :: v(m)

        column = column - multiple*v
    end subroutine subtract

end module pm_tall_qr
