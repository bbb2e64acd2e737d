!> Powell's dogleg step, from a factorisation J = Q*R with R packed by rows.
module pm_dogleg_step
    use pm_base, only: environment, ip, larger, smaller, wp
    use pm_norms, only: enorm, scaled_norm
    use pm_products, only: dot, packed_times
    implicit none(type, external)
    private
    public :: dogleg, boundary_blend

contains

    !> The blend x of the Newton and steepest-descent steps that minimises |J*x - b| subject to
    !> |diag*x| <= delta.
    subroutine dogleg(env, n, r, diag, qtb, delta, x, descent, work)
        type(environment), intent(in) :: env
        integer(ip), value :: n
        real(wp), intent(in) :: r(*), diag(n), qtb(n)
        real(wp), value :: delta
        real(wp), intent(out) :: x(n), descent(n), work(n)
        real(wp) :: newton_length, gradient_norm, cauchy_length, curvature, blend
        integer(ip) :: j, diagonal

        call newton_step(env, n, r, qtb, x)
        newton_length = scaled_norm(n, diag, x, work)
        if (newton_length <= delta) return

        descent = 0
        diagonal = 1
        do j = 1, n
            descent(j:) = descent(j:) + r(diagonal:diagonal + n - j)*qtb(j)
            diagonal = diagonal + n - j + 1
        end do
        descent = descent/diag
        gradient_norm = enorm(n, descent)

        if (gradient_norm == 0) then
            cauchy_length = 0
            blend = delta/newton_length
        else
            descent = (descent/gradient_norm)/diag
            call packed_times(n, r, descent, work)
            curvature = enorm(n, work)
            cauchy_length = (gradient_norm/curvature)/curvature
            if (cauchy_length >= delta) then
                blend = 0
            else
                blend = boundary_blend(enorm(n, qtb), gradient_norm, newton_length, &
                                       cauchy_length, delta)
            end if
        end if
        x = ((1 - blend)*smaller(cauchy_length, delta))*descent + blend*x
    end subroutine dogleg

    !> Solve R*x = qtb. A zero pivot gives way to one that is tiny beside its column.
    pure subroutine newton_step(env, n, r, qtb, x)
        type(environment), intent(in) :: env
        integer(ip), value :: n
        real(wp), intent(in) :: r(*), qtb(n)
        real(wp), intent(out) :: x(n)
        real(wp) :: pivot, known
        integer(ip) :: i, j, diagonal, at

        diagonal = (n*(n + 1))/2 + 1
        do j = n, 1, -1
            diagonal = diagonal - (n - j + 1)
            pivot = r(diagonal)
            if (pivot == 0) then
                at = j
                do i = 1, j
                    pivot = larger(pivot, abs(r(at)))
                    at = at + n - i
                end do
                pivot = env%epsilon*pivot
                if (pivot == 0) pivot = env%epsilon
            end if
            known = 0
            if (j < n) known = dot(n - j, r(diagonal + 1), x(j + 1))
            x(j) = (qtb(j) - known)/pivot
        end do
    end subroutine newton_step

    !> How far from the Cauchy point towards the Newton point the path leaves the trust region:
    !> the root of a quadratic, written in ratios so that nothing overflows.
    elemental real(wp) function boundary_blend(rhs_norm, gradient_norm, newton_length, &
                                               cauchy_length, delta)
        real(wp), intent(in) :: rhs_norm, gradient_norm, newton_length, cauchy_length, delta
        real(wp) :: reach, used, overlap

        reach = delta/newton_length
        used = cauchy_length/delta
        overlap = ((rhs_norm/gradient_norm)*(rhs_norm/newton_length))*used
        boundary_blend = (reach*(1 - used**2))/((overlap - reach*used**2) &
            + sqrt((overlap - reach)**2 + (1 - reach**2)*(1 - used**2)))
    end function boundary_blend

end module pm_dogleg_step
