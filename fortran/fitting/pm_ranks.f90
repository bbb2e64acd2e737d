!> How many of a Jacobian's columns are independent, given their errors, and its covariance.
!>
!> The covariance is inverse(R)*transpose(inverse(R)), so no variance can come out negative.
module pm_ranks
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: environment, ip, wp
    use pm_norms, only: enorm
    use pm_products, only: dot
    use pm_qr, only: factor_least_squares
    implicit none(type, external)
    private
    public :: factors, open_factors, factor_columns, plain_covariance, variance_of_row, &
        compensation, invert

    !> The pivoted QR factors of some columns, each scaled to unit length.
    type :: factors
        integer(ip) :: rank
        integer(c_int), allocatable :: order(:)
        real(wp), allocatable :: norms(:)    !! of the columns before scaling; 0 for one left out
        real(wp), allocatable :: r(:, :), qtf(:)
        !> Of the scaled columns, with those beyond the rank taken as exact. Its diagonal is the
        !> factor by which the other parameters inflate the variance of each.
        real(wp), allocatable :: cov(:, :)
        logical, allocatable :: dependent(:)  !! which columns take part in a dependence
        real(wp), allocatable :: work(:, :)
    end type factors

contains

    subroutine open_factors(qr, n, stat)
        type(factors), intent(out) :: qr
        integer(ip), value :: n
        integer, intent(out) :: stat

        allocate (qr%order(n), qr%norms(n), qr%r(n, n), qr%qtf(n), qr%cov(n, n), qr%dependent(n), &
                  qr%work(n, n + 3), stat=stat)
    end subroutine open_factors

    !> Factor the `wanted` columns of the Jacobian, with each row scaled.
    subroutine factor_columns(env, m, n, ld, jacobian, scales, wanted, errors, system, qr)
        type(environment), intent(in) :: env
        integer(ip), value :: m, n, ld
        real(wp), intent(in) :: jacobian(ld, n), scales(m)
        logical, intent(in) :: wanted(n)
        real(wp), intent(in) :: errors(n)  !! each column's relative error
        real(wp), intent(inout) :: system(ld, n + 1)  !! work; its last column is the right side
        type(factors), intent(inout) :: qr
        integer(ip) :: j

        do j = 1, n
            qr%norms(j) = 0
            if (wanted(j)) then
                system(:m, j) = jacobian(:m, j)*scales
                qr%norms(j) = enorm(m, system(1, j))
            end if
            if (qr%norms(j) > 0) then
                system(:m, j) = system(:m, j)/qr%norms(j)
            else
                system(:m, j) = 0
            end if
        end do
        call factor_least_squares(env, m, n, system(:, :n), ld, system(:, n + 1), qr%order, &
                                  qr%work(:, 1), qr%work(:, 2), qr%work(:, 3))
        do j = 1, n
            qr%r(:j, j) = system(:j, j)
            qr%qtf(j) = system(j, n + 1)
        end do
        call reveal_rank(m, n, errors, qr)
    end subroutine factor_columns

    subroutine reveal_rank(m, n, errors, qr)
        integer(ip), value :: m, n
        real(wp), intent(in) :: errors(n)
        type(factors), intent(inout) :: qr
        real(wp) :: tolerance, share
        integer(ip) :: i, j, k

        tolerance = 20*epsilon(tolerance)*sqrt(real(m, wp))
        qr%rank = 0
        do k = 1, n
            if (qr%norms(qr%order(k)) > 0) tolerance = max(tolerance, 10*errors(qr%order(k)))
            if (.not. abs(qr%r(k, k)) > tolerance) exit
            qr%rank = k
        end do
        call invert(n, qr%rank, qr%r, n, qr%order, qr%work, qr%cov)

        qr%dependent(:) = .false.
        do k = qr%rank + 1, n
            if (qr%norms(qr%order(k)) == 0) cycle
            qr%dependent(qr%order(k)) = .true.
            do i = 1, qr%rank
                j = qr%order(i)
                share = dot(qr%rank - i + 1, qr%work(i, i), qr%r(i, k))
                if (abs(share) > min(0.01_wp, max(1.0e-7_wp, tolerance*sqrt(qr%cov(j, j))))) then
                    qr%dependent(j) = .true.
                end if
            end do
        end do
    end subroutine reveal_rank

    !> The covariance in the parameters' own units. That of a parameter outside any dependence holds
    !> however the dependence is resolved.
    pure subroutine plain_covariance(n, qr, cov)
        integer(ip), value :: n
        type(factors), intent(in) :: qr
        real(wp), intent(out) :: cov(n, n)
        integer(ip) :: j

        cov = qr%cov
        do j = 1, n
            if (qr%norms(j) == 0) cycle
            cov(:, j) = cov(:, j)/qr%norms(j)
            cov(j, :) = cov(j, :)/qr%norms(j)
            cov(j, :j - 1) = cov(:j - 1, j)
        end do
    end subroutine plain_covariance

    !> The move of the parameters in which that of pivot k changes by one, and those of the first
    !> `strong` pivots make up for it as well as they can.
    pure subroutine compensation(n, qr, strong, k, move)
        integer(ip), value :: n, strong, k
        type(factors), intent(in) :: qr
        real(wp), intent(out) :: move(n)
        real(wp) :: shares(strong)
        integer(ip) :: i

        shares = qr%r(:strong, k)
        move = 0
        move(qr%order(k)) = 1
        do i = strong, 1, -1
            shares(i) = shares(i)/qr%r(i, i)
            shares(:i - 1) = shares(:i - 1) - shares(i)*qr%r(:i - 1, i)
            move(qr%order(i)) = -shares(i)*(qr%norms(qr%order(k))/qr%norms(qr%order(i)))
        end do
    end subroutine compensation

    !> The variance of the model at point i.
    real(wp) function variance_of_row(qr, ld, jacobian, i) result(variance)
        integer(ip), value :: ld, i
        type(factors), intent(inout) :: qr
        real(wp), intent(in) :: jacobian(ld, *)
        integer(ip) :: j, k

        ! Solving with R, unlike a product with the covariance, leaves nothing to cancel.
        variance = 0
        associate (solved => qr%work(:, 1))
            do k = 1, qr%rank
                j = qr%order(k)
                solved(k) = jacobian(i, j)/qr%norms(j) - dot(k - 1, qr%r(1, k), solved)
                solved(k) = solved(k)/qr%r(k, k)
                variance = variance + solved(k)**2
            end do
        end associate
    end function variance_of_row

    !> The covariance that the leading triangle of R gives, in the parameters' own order.
    pure subroutine invert(n, rank, r, ldr, order, inverse, cov)
        integer(ip), value :: n, rank, ldr
        real(wp), intent(in) :: r(ldr, *)
        integer(c_int), intent(in) :: order(n)
        real(wp), intent(out) :: inverse(n, n)  !! column i receives row i of the inverse
        real(wp), intent(out) :: cov(n, n)
        integer(ip) :: i, k

        do k = 1, rank
            inverse(k, k) = 1/r(k, k)
            do i = 1, k - 1
                inverse(k, i) = -dot(k - i, inverse(i, i), r(i, k))*inverse(k, k)
            end do
        end do
        if (rank < n) cov = 0
        do k = 1, rank
            do i = 1, k
                cov(order(i), order(k)) = dot(rank - k + 1, inverse(k, i), inverse(k, k))
                cov(order(k), order(i)) = cov(order(i), order(k))
            end do
        end do
    end subroutine invert

end module pm_ranks
