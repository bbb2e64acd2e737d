!> Householder QR factorisation, with or without column pivoting, and its explicit Q.
module pm_qr
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: environment, interrupted, ip, wp
    use pm_norms, only: column_norms, enorm
    use pm_reflections, only: make_reflector, norm_is_stale, reflect_columns, shrunk_norm, &
        signed_length
    implicit none(type, external)
    private
    public :: qrfac, qform, factor_least_squares

contains

    !> Factor a*P = Q*R. The columns are pivoted, longest first, if ipvt is present.
    subroutine qrfac(env, m, n, a, lda, rdiag, acnorm, summed, ipvt, rhs)
        type(environment), intent(in) :: env
        integer(ip), value :: m, n, lda
        real(wp), intent(inout) :: a(lda, *)  !! out: R above the diagonal, the reflectors from it
        real(wp), intent(out) :: rdiag(n)     !! the diagonal of R
        real(wp), intent(out) :: acnorm(n)    !! the norms of the columns as given
        real(wp), intent(out) :: summed(n)    !! work: each column's norm when last summed in full
        integer(c_int), intent(out), optional :: ipvt(n)  !! column j of a*P is column ipvt(j)
        real(wp), intent(inout), optional :: rhs(m)       !! multiplied by transpose(Q)
        real(wp) :: divisor
        integer(ip) :: j, k, rows

        call column_norms(m, n, a, lda, acnorm)
        rdiag = acnorm
        summed = acnorm
        if (present(ipvt)) then
            do j = 1, n
                ipvt(j) = int(j, c_int)
            end do
        end if

        do j = 1, min(m, n)
            rows = m - j + 1
            if (interrupted(env, rows*(n - j + 1))) return
            if (present(ipvt)) call bring_longest_forward(m, n, a, lda, j, rdiag, summed, ipvt)
            ! The first column's norm is known: nothing has touched it.
            divisor = rdiag(1)
            if (j > 1) divisor = enorm(rows, a(j, j))
            if (divisor /= 0) then
                divisor = signed_length(divisor, a(j, j))
                call make_reflector(rows, a(j, j), divisor)
                if (j < n) call reflect_columns(rows, n - j, a(j, j), a(j, j + 1), lda)
                if (present(rhs)) call reflect_columns(rows, 1_ip, a(j, j), rhs(j), rows)
                if (present(ipvt)) then
                    do k = j + 1, n
                        if (rdiag(k) == 0) cycle
                        rdiag(k) = shrunk_norm(rdiag(k), a(j, k))
                        if (.not. norm_is_stale(rdiag(k), summed(k), env%epsilon)) cycle
                        rdiag(k) = enorm(m - j, a(j + 1:m, k))
                        summed(k) = rdiag(k)
                    end do
                end if
            end if
            rdiag(j) = -divisor
        end do
    end subroutine qrfac

    !> Exchange column j with the first of the longest columns from j on.
    pure subroutine bring_longest_forward(m, n, a, lda, j, norms, summed, ipvt)
        integer(ip), value :: m, n, lda, j
        real(wp), intent(inout) :: a(lda, *), norms(n), summed(n)
        integer(c_int), intent(inout) :: ipvt(n)
        real(wp) :: held
        integer(c_int) :: origin
        integer(ip) :: i, k, longest

        longest = j
        do k = j + 1, n
            if (norms(k) > norms(longest)) longest = k
        end do
        if (longest == j) return
        !GCC$ ivdep
        do i = 1, m
            held = a(i, j)
            a(i, j) = a(i, longest)
            a(i, longest) = held
        end do
        held = norms(j)
        norms(j) = norms(longest)
        norms(longest) = held
        summed(longest) = summed(j)
        origin = ipvt(j)
        ipvt(j) = ipvt(longest)
        ipvt(longest) = origin
    end subroutine bring_longest_forward

    !> Reduce min |a*p - rhs|, m >= n, to a triangle: pivoted QR with the whole of R left in a.
    subroutine factor_least_squares(env, m, n, a, lda, rhs, ipvt, acnorm, work1, work2)
        type(environment), intent(in) :: env
        integer(ip), value :: m, n, lda
        real(wp), intent(inout) :: a(lda, *)
        real(wp), intent(inout) :: rhs(m)  !! multiplied by transpose(Q)
        integer(c_int), intent(out) :: ipvt(n)
        real(wp), intent(out) :: acnorm(n), work1(n), work2(n)
        integer(ip) :: j

        call qrfac(env, m, n, a, lda, work1, acnorm, work2, ipvt, rhs)
        do j = 1, n
            a(j, j) = work1(j)
        end do
    end subroutine factor_least_squares

    !> Multiply out the reflectors that qrfac left in the first min(m, n) columns of q.
    subroutine qform(env, m, n, q, ldq, v)
        type(environment), intent(in) :: env
        integer(ip), value :: m, n, ldq
        real(wp), intent(inout) :: q(ldq, *)  !! out: the m by m orthogonal factor
        real(wp), intent(out) :: v(m)         !! work
        integer(ip) :: k

        do k = m, 1, -1
            if (k <= n) v(k:) = q(k:m, k)
            q(:m, k) = 0
            q(k, k) = 1
            if (k > n) cycle
            if (interrupted(env, (m - k + 1)**2)) return
            if (v(k) /= 0) call reflect_columns(m - k + 1, m - k + 1, v(k), q(k, k), ldq)
        end do
    end subroutine qform

end module pm_qr
