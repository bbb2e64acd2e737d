!> Householder QR factorisation, with or without column pivoting, and its explicit Q.
module pm_qr
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: environment, interrupted, ip, wp
    use pm_fused_qr, only: factor_fused
    use pm_norms, only: column_norms, enorm
    use pm_panels, only: new_panels, pair_width, reflect_in_pair
    use pm_reflections, only: choose_pivot, exchange, make_reflector, norm_is_stale, &
        reflect_columns, shrunk_norm, signed_length
    implicit none(type, external)
    private
    public :: qrfac, qform, factor_least_squares

    ! The sizes from which the quicker methods repay their setting up. All give the same bits.
    integer(ip), parameter :: fused_columns = 3, fused_rows = 16, fused_size = 512
    integer(ip), parameter :: paired_columns = 20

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
        integer(ip) :: j
        logical :: done

        call column_norms(m, n, a, lda, acnorm)
        rdiag = acnorm
        summed = acnorm
        done = .false.
        if (present(ipvt)) then
            do j = 1, n
                ipvt(j) = int(j, c_int)
            end do
            if (n >= fused_columns .and. m >= fused_rows .and. m*n >= fused_size) then
                call factor_fused(env, m, n, a, lda, rdiag, summed, ipvt, rhs, done)
            end if
        else if (n >= paired_columns .and. m >= n) then
            call factor_in_pairs(env, m, n, a, lda, rdiag, summed, rhs, done)
        end if
        if (.not. done) call factor_plainly(env, m, n, a, lda, rdiag, summed, ipvt, rhs)
    end subroutine qrfac

    !> Householder's steps as a textbook gives them, each finished before the next begins.
    subroutine factor_plainly(env, m, n, a, lda, rdiag, summed, ipvt, rhs)
        type(environment), intent(in) :: env
        integer(ip), value :: m, n, lda
        real(wp), intent(inout) :: a(lda, *)
        real(wp), intent(inout) :: rdiag(n), summed(n)  !! in: the norms of the columns
        integer(c_int), intent(inout), optional :: ipvt(n)
        real(wp), intent(inout), optional :: rhs(m)
        real(wp) :: divisor
        integer(ip) :: j, k, rows, longest

        do j = 1, min(m, n)
            rows = m - j + 1
            if (interrupted(env, rows*(n - j + 1))) return
            if (present(ipvt)) then
                call choose_pivot(n, j, rdiag, summed, ipvt, longest)
                call exchange(m, a, lda, j, longest)
            end if
            ! The first column's norm is known: nothing has touched it.
            divisor = rdiag(1)
            if (j > 1) divisor = enorm(rows, a(j, j))
            if (divisor /= 0) then
                divisor = signed_length(divisor, a(j, j))
                call make_reflector(rows, a(j, j), divisor)
                if (present(rhs)) then
                    call reflect_columns(rows, j + 1, n, a(j, j), a(j, 1), lda, rhs(j:))
                else
                    call reflect_columns(rows, j + 1, n, a(j, j), a(j, 1), lda)
                end if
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
    end subroutine factor_plainly

    !> Without pivoting, a few columns at a time can pass through all the reflectors before them
    !> while they stay in the nearest cache, and then be factored among themselves.
    subroutine factor_in_pairs(env, m, n, a, lda, rdiag, summed, rhs, done)
        type(environment), intent(in) :: env
        integer(ip), value :: m, n, lda
        real(wp), intent(inout) :: a(lda, *), rdiag(n), summed(n)
        real(wp), intent(inout), optional :: rhs(m)
        logical, intent(out) :: done  !! false, with nothing changed, if memory is short
        real(wp), allocatable, target :: storage(:)
        real(wp), pointer, contiguous :: pair(:, :, :)
        integer(ip) :: j, width

        call new_panels(m, 1_ip, storage, pair)
        done = associated(pair)
        if (.not. done) return
        width = modulo(n - 1, pair_width) + 1
        call factor_plainly(env, m, width, a, lda, rdiag, summed, rhs=rhs)
        do j = width + 1, n, pair_width
            if (interrupted(env, m*j*pair_width)) return
            call reflect_in_pair(m, a, lda, j, 1_ip, j - 1, 1_ip, pair)
            rdiag(j) = enorm(m - j + 1, a(j, j))
            if (present(rhs)) then
                call factor_plainly(env, m - j + 1, pair_width, a(j, j), lda, rdiag(j), summed(j), &
                                    rhs=rhs(j:))
            else
                call factor_plainly(env, m - j + 1, pair_width, a(j, j), lda, rdiag(j), summed(j))
            end if
        end do
    end subroutine factor_in_pairs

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
        real(wp), allocatable, target :: storage(:)
        real(wp), pointer, contiguous :: pair(:, :, :)
        integer(ip) :: k, last

        pair => null()
        if (min(m, n) >= paired_columns) call new_panels(m, 1_ip, storage, pair)
        ! From the right, because a column of Q needs the reflectors to its left.
        last = m
        do while (associated(pair) .and. last > pair_width)
            if (interrupted(env, m*last*pair_width)) return
            k = last - pair_width + 1
            call multiply_out(env, m, n, k, last, q, ldq, v)
            call reflect_in_pair(m, q, ldq, k, min(k - 1, n), 1_ip, -1_ip, pair)
            last = k - 1
        end do
        call multiply_out(env, m, n, 1_ip, last, q, ldq, v)
    end subroutine qform

    !> Replace columns first to last by those of the product of the reflectors they hold.
    subroutine multiply_out(env, m, n, first, last, q, ldq, v)
        type(environment), intent(in) :: env
        integer(ip), value :: m, n, first, last, ldq
        real(wp), intent(inout) :: q(ldq, *)
        real(wp), intent(out) :: v(m)  !! work
        integer(ip) :: k

        do k = last, first, -1
            if (k <= n) v(k:) = q(k:m, k)
            q(:m, k) = 0
            q(k, k) = 1
            if (k > n) cycle
            if (interrupted(env, (m - k + 1)*(last - k + 1))) return
            if (v(k) /= 0) call reflect_columns(m - k + 1, k, last, v(k), q(k, 1), ldq)
        end do
    end subroutine multiply_out

end module pm_qr
