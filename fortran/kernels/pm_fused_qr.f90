!> Pivoted Householder QR that passes over the remaining columns once in each step, not twice.
!>
!> A reflection takes a column's product with the reflector v, then subtracts a multiple of v. The
!> next pivot depends on one row of the result alone. So only that row is finished at once; in the
!> others the multiple stays owed, and is paid in the pass that takes the next step's products.
!>
!> These steps work in place. Where a copy pays, they only make room for it and hand over.
module pm_fused_qr
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: environment, interrupted, ip, wp
    use pm_column_sweep, only: sweep_columns
    use pm_lazy_qr, only: factor_lazily, lazy_pays
    use pm_norms, only: enorm, middle_square, norm_from_sum
    use pm_products, only: column_dots, dot
    use pm_reflections, only: choose_pivot, exchange, make_reflector, shrink_norms, signed_length, &
        stale
    implicit none(type, external)
    private
    public :: factor_fused

    integer(ip), parameter :: nothing_owed = 0

contains

    !> The steps of `qrfac` with pivoting, once it has found the norms.
    subroutine factor_fused(env, m, n, a, lda, rdiag, summed, ipvt, rhs, done)
        type(environment), intent(in) :: env
        integer(ip), value :: m, n, lda
        real(wp), intent(inout) :: a(lda, *)
        real(wp), intent(inout) :: rdiag(n), summed(n)  !! in: the norms of the columns
        integer(c_int), intent(inout) :: ipvt(n)
        real(wp), intent(inout), optional :: rhs(m)
        logical, intent(out) :: done  !! false, with nothing changed, if memory is short
        ! Column k is really what is stored less owed(k)*a(:, begun). The right-hand side is
        ! column n + 1.
        real(wp), allocatable :: owed(:), work(:)
        real(wp) :: divisor
        integer(ip) :: j, k, begun, width
        integer :: status
        logical :: handed_over

        allocate (owed(n + 1), work(n + 1), source=0.0_wp, stat=status)
        done = status == 0
        if (.not. done) return
        width = n + merge(1, 0, present(rhs))
        begun = nothing_owed

        do j = 1, min(m, n)
            if (interrupted(env, (m - j + 1)*(n - j + 1))) return
            if (begun == j - 1 .and. j > 1 .and. lazy_pays(m, n, width, j)) then
                call factor_lazily(env, m, n, j, a, lda, owed, rdiag, summed, ipvt, rhs, &
                                   handed_over)
                if (handed_over) return
            end if

            call choose_pivot(n, j, rdiag, summed, ipvt, k)
            if (begun == nothing_owed) then
                call exchange(m, a, lda, j, k)
                divisor = rdiag(1)
                if (j > 1) divisor = enorm(m - j + 1, a(j, j))
            else
                call bring_forward(m, j, k, a, lda, owed, begun, divisor)
            end if

            if (divisor /= 0) then
                divisor = signed_length(divisor, a(j, j))
                call begin_reflection(m, n, j, divisor, a, lda, owed, begun, work, rhs)
                owed(j + 1:width) = work(j + 1:width)/a(j, j)
                begun = j
            end if
            call pay(j, j, j + 1, n, a, lda, owed, begun, rhs)
            rdiag(j) = -divisor
            if (divisor == 0 .or. j == n) cycle

            work(j + 1:n) = a(j, j + 1:n)
            call shrink_norms(n - j, work(j + 1:), summed(j + 1), env%epsilon, rdiag(j + 1))
            do k = j + 1, n
                if (rdiag(k) /= stale) cycle
                call pay(j + 1, m, j + 1, n, a, lda, owed, begun, rhs)
                begun = nothing_owed
                rdiag(k) = enorm(m - j, a(j + 1:m, k))
                summed(k) = rdiag(k)
            end do
        end do
        call pay(n + 1, m, n + 1, n, a, lda, owed, begun, rhs)
    end subroutine factor_fused

    !> Pay what rows top to bottom owe, in columns first to n and in the right-hand side.
    pure subroutine pay(top, bottom, first, n, a, lda, owed, begun, rhs)
        integer(ip), value :: top, bottom, first, n, lda, begun
        real(wp), intent(inout) :: a(lda, *)
        real(wp), intent(in) :: owed(n + 1)
        real(wp), intent(inout), optional :: rhs(*)
        integer(ip) :: i, k

        if (begun == nothing_owed) return
        do k = first, n
            !GCC$ ivdep
            do i = top, bottom
                a(i, k) = a(i, k) - owed(k)*a(i, begun)
            end do
        end do
        if (present(rhs)) rhs(top:bottom) = rhs(top:bottom) - owed(n + 1)*a(top:bottom, begun)
    end subroutine pay

    !> Exchange columns j and k, and pay up the new column j.
    pure subroutine bring_forward(m, j, k, a, lda, owed, begun, length)
        integer(ip), value :: m, j, k, lda, begun
        real(wp), intent(inout) :: a(lda, *), owed(*)
        real(wp), intent(out) :: length  !! its norm from row j down
        real(wp) :: due, paid, total
        integer(ip) :: i

        call exchange(j - 1, a, lda, j, k)
        due = owed(k)
        owed(k) = owed(j)
        ! The additions set the pace of this loop, and the rest is done while they wait.
        total = 0
        !GCC$ novector
        do i = j, m
            paid = a(i, k) - due*a(i, begun)
            a(i, k) = a(i, j)
            a(i, j) = paid
            total = total + middle_square(paid)
        end do
        length = norm_from_sum(m - j + 1, a(j, j), total)
    end subroutine bring_forward

    !> Make column j a reflector, and take its product with each later column once that has paid.
    pure subroutine begin_reflection(m, n, j, divisor, a, lda, owed, begun, dots, rhs)
        integer(ip), value :: m, n, j, lda, begun
        real(wp), intent(in) :: divisor, owed(n + 1)
        real(wp), intent(inout) :: a(lda, *), dots(n + 1)
        real(wp), intent(inout), optional :: rhs(m)
        integer(ip) :: rows

        rows = m - j + 1
        if (begun /= nothing_owed .and. j < n) then
            call sweep_columns(m, j, n - j, a(1, j + 1), lda, owed(j + 1), a(1, begun), a(1, j), &
                               divisor, dots(j + 1), rhs)
        else if (begun /= nothing_owed .and. present(rhs)) then
            call sweep_columns(m, j, 1_ip, rhs, m, owed(n + 1), a(1, begun), a(1, j), divisor, &
                               dots(n + 1))
        else
            call make_reflector(rows, a(j, j), divisor)
            if (j < n) call column_dots(rows, n - j, a(j, j + 1), lda, a(j, j), dots(j + 1))
            if (present(rhs)) dots(n + 1) = dot(rows, rhs(j), a(j, j))
        end if
    end subroutine begin_reflection

end module pm_fused_qr
