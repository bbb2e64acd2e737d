!> chkder: testing a Jacobian against one directional difference.
module pm_derivative_check
    use pm_base, only: environment, ip, wp
    use pm_differences, only: difference_step
    implicit none(type, external)
    private
    public :: neighbour, gradient_scores

contains

    !> The second point at which the function is to be evaluated.
    pure subroutine neighbour(env, n, x, xp)
        type(environment), intent(in) :: env
        integer(ip), value :: n
        real(wp), intent(in) :: x(n)
        real(wp), intent(out) :: xp(n)

        xp = x + difference_step(x, sqrt(env%epsilon))
    end subroutine neighbour

    !> Score each row of fjac from 0 (wrong) to 1 (right to every digit that can be checked).
    pure subroutine gradient_scores(env, m, n, x, fvec, fjac, ldfjac, fvecp, scores)
        type(environment), intent(in) :: env
        integer(ip), value :: m, n, ldfjac
        real(wp), intent(in) :: x(n), fvec(m), fjac(ldfjac, *)
        real(wp), intent(in) :: fvecp(m)  !! the function at the neighbour
        real(wp), intent(out) :: scores(m)
        real(wp) :: step, digits, change, mismatch
        integer(ip) :: i, j

        step = sqrt(env%epsilon)
        digits = log10(step)
        ! First the derivatives that fjac predicts along the way to the neighbour.
        scores = 0
        do j = 1, n
            scores = scores + merge(1.0_wp, abs(x(j)), x(j) == 0)*fjac(:m, j)
        end do
        ! A vector logarithm would round differently.
        !GCC$ novector
        do i = 1, m
            change = fvecp(i) - fvec(i)
            mismatch = 1
            if (fvec(i) /= 0 .and. fvecp(i) /= 0 .and. &
                abs(change) >= (100*env%epsilon)*abs(fvec(i))) then
                mismatch = (step*abs(change/step - scores(i)))/(abs(fvec(i)) + abs(fvecp(i)))
            end if
            if (mismatch >= step) then
                scores(i) = 0
            else if (mismatch > env%epsilon) then
                scores(i) = (log10(mismatch) - digits)/digits
            else
                scores(i) = 1
            end if
        end do
    end subroutine gradient_scores

end module pm_derivative_check
