!> The Levenberg-Marquardt step (Moré, 1978), from a pivoted factorisation J*P = Q*R.
module pm_damped_step
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: environment, interrupted, ip, wp
    use pm_damping, only: correct_damping, damping_search, needs_no_damping, open_search, &
        take_length
    use pm_norms, only: enorm, scaled_norm
    use pm_products, only: dot
    use pm_rotations, only: eliminating, rotate, rotation
    use pm_wavefront, only: absorb_rows, longest_queue, new_queue, row_storage
    implicit none(type, external)
    private
    public :: qrsolv, lmpar

    integer(ip), parameter :: wavefront_from = 9  !! unknowns

contains

    !> Minimise |J*x - b|**2 + |diag*x|**2 by rotating the rows of diag into R, which gives the
    !> triangle S. If S is singular, the components from its first zero pivot on are zero.
    subroutine qrsolv(env, n, r, ldr, ipvt, diag, qtb, x, sdiag, z)
        type(environment), intent(in) :: env
        integer(ip), value :: n, ldr
        real(wp), intent(inout) :: r(ldr, *)  !! R is kept; transpose(S) goes below its diagonal
        integer(c_int), intent(in) :: ipvt(n)
        real(wp), intent(in) :: diag(n), qtb(n)
        real(wp), intent(out) :: x(n)
        real(wp), intent(out) :: sdiag(n)     !! the diagonal of S
        real(wp), intent(out) :: z(n)         !! work: the solution in pivoted order
        type(rotation) :: g
        real(wp) :: spill
        integer(ip) :: i, j, k, rank

        !GCC$ novector
        do j = 1, n
            sdiag(j) = r(j, j)
            z(j) = qtb(j)
            !GCC$ novector
            do i = j + 1, n
                r(i, j) = r(j, i)
            end do
        end do

        if (n >= wavefront_from) then
            call absorb_diagonal(env, n, r, ldr, ipvt, diag, sdiag, z, x)
        else
            ! Until the end, x holds the row that is being eliminated.
            do j = 1, n
                if (diag(ipvt(j)) == 0) cycle
                !GCC$ novector
                do k = j + 1, n
                    x(k) = 0
                end do
                x(j) = diag(ipvt(j))
                spill = 0
                do k = j, n
                    if (x(k) == 0) cycle
                    g = eliminating(sdiag(k), x(k))
                    sdiag(k) = g%c*sdiag(k) + g%s*x(k)
                    call rotate(g, z(k), spill)
                    !GCC$ novector
                    do i = k + 1, n
                        call rotate(g, r(i, k), x(i))
                    end do
                end do
            end do
        end if

        rank = n
        do j = n, 1, -1
            if (sdiag(j) == 0) rank = j - 1
        end do
        z(rank + 1:) = 0
        do j = rank, 1, -1
            if (j < rank) z(j) = z(j) - dot(rank - j, r(j + 1, j), z(j + 1))
            z(j) = z(j)/sdiag(j)
        end do
        !GCC$ novector
        do j = 1, n
            x(ipvt(j)) = z(j)
        end do
    end subroutine qrsolv

    !> The rotations of qrsolv, several rows of diag at a time.
    subroutine absorb_diagonal(env, n, s, lds, ipvt, diag, sdiag, z, work)
        type(environment), intent(in) :: env
        integer(ip), value :: n, lds
        real(wp), intent(inout) :: s(lds, *), sdiag(n), z(n)
        integer(c_int), intent(in) :: ipvt(n)
        real(wp), intent(in) :: diag(n)
        real(wp), intent(out), target :: work(n)
        type(row_storage), target :: storage
        real(wp), pointer, contiguous :: rows(:, :)
        real(wp) :: spill(longest_queue)
        integer(ip) :: j, k, count

        call new_queue(n, storage, work, rows)
        do j = 1, n, size(rows, 2)
            count = min(size(rows, 2, ip), n - j + 1)
            if (interrupted(env, count*(n - j)**2)) return
            do k = 1, count
                rows(j:, k) = 0
                rows(j + k - 1, k) = diag(ipvt(j + k - 1))
            end do
            spill = 0
            call absorb_rows(n, j, count, rows, spill, s, lds, sdiag, z, skip_zeros=.true.)
        end do
    end subroutine absorb_diagonal

    !> Find par >= 0 and the x that minimises |J*x - b|**2 + par*|diag*x|**2, such that
    !> |diag*x| is within a tenth of delta, or is shorter with par = 0.
    subroutine lmpar(env, n, r, ldr, ipvt, diag, qtb, delta, par, x, sdiag, work, scaled, length)
        type(environment), intent(in) :: env
        integer(ip), value :: n, ldr
        real(wp), intent(inout) :: r(ldr, *)  !! as for qrsolv
        integer(c_int), intent(in) :: ipvt(n)
        real(wp), intent(in) :: diag(n), qtb(n)
        real(wp), value :: delta
        real(wp), intent(inout) :: par        !! in: a first guess
        real(wp), intent(out) :: x(n)
        real(wp), intent(inout) :: sdiag(n)   !! as for qrsolv; untouched if par comes out zero
        real(wp), intent(out) :: work(n)
        real(wp), intent(out) :: scaled(n)    !! diag*x
        real(wp), intent(out) :: length       !! its norm
        type(damping_search) :: search
        real(wp) :: slope
        integer(ip) :: j, rank

        call gauss_newton_step(n, r, ldr, ipvt, qtb, x, work, rank)
        length = scaled_norm(n, diag, x, scaled)
        if (needs_no_damping(length, delta)) then
            par = 0
            return
        end if

        slope = 0
        if (rank == n) then
            call length_gradient(n, ipvt, diag, scaled, length, work)
            do j = 1, n
                work(j) = (work(j) - dot(j - 1, r(1, j), work))/r(j, j)
            end do
            slope = enorm(n, work)
        end if
        do j = 1, n
            work(j) = dot(j, r(1, j), qtb)/diag(ipvt(j))
        end do
        call open_search(env, search, delta, length, rank == n, slope, enorm(n, work), par)

        do
            work = sqrt(par)*diag
            call qrsolv(env, n, r, ldr, ipvt, work, qtb, x, sdiag, scaled)
            length = scaled_norm(n, diag, x, scaled)
            call take_length(search, length)
            if (search%is_over) exit

            call length_gradient(n, ipvt, diag, scaled, length, work)
            do j = 1, n
                work(j) = work(j)/sdiag(j)
                work(j + 1:) = work(j + 1:) - r(j + 1:n, j)*work(j)
            end do
            call correct_damping(env, search, enorm(n, work), par)
        end do
    end subroutine lmpar

    !> The undamped step, using the columns of R before its first zero pivot.
    pure subroutine gauss_newton_step(n, r, ldr, ipvt, qtb, x, z, rank)
        integer(ip), value :: n, ldr
        real(wp), intent(in) :: r(ldr, *), qtb(n)
        integer(c_int), intent(in) :: ipvt(n)
        real(wp), intent(out) :: x(n), z(n)
        integer(ip), intent(out) :: rank
        real(wp) :: component
        integer(ip) :: i, j

        rank = n
        do j = n, 1, -1
            if (r(j, j) == 0) rank = j - 1
            z(j) = qtb(j)
        end do
        do j = rank + 1, n
            x(ipvt(j)) = 0
        end do
        do j = rank, 1, -1
            component = z(j)/r(j, j)
            x(ipvt(j)) = component
            !GCC$ novector
            do i = 1, j - 1
                z(i) = z(i) - r(i, j)*component
            end do
        end do
    end subroutine gauss_newton_step

    !> The gradient of |diag*x| with respect to x, in pivoted order.
    pure subroutine length_gradient(n, ipvt, diag, scaled, length, gradient)
        integer(ip), value :: n
        integer(c_int), intent(in) :: ipvt(n)
        real(wp), intent(in) :: diag(n), scaled(n), length
        real(wp), intent(out) :: gradient(n)
        integer(ip) :: j

        do j = 1, n
            gradient(j) = diag(ipvt(j))*(scaled(ipvt(j))/length)
        end do
    end subroutine length_gradient

end module pm_damped_step
