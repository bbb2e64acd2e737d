!> Jacobians by forward differences.
!>
!> If the function stops a Jacobian midway, x is left displaced, as the original leaves it.
module pm_differences
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: environment, ip, larger, wp
    use pm_callbacks, only: evaluate, user_function
    implicit none(type, external)
    private
    public :: relative_step, difference_step, fdjac1, fdjac2

contains

    !> The step, as a fraction of x, for a function whose relative error is epsfcn.
    pure real(wp) function relative_step(env, epsfcn)
        type(environment), intent(in) :: env
        real(wp), intent(in) :: epsfcn

        relative_step = sqrt(larger(epsfcn, env%epsilon))
    end function relative_step

    elemental real(wp) function difference_step(x, relative) result(h)
        real(wp), intent(in) :: x, relative

        h = relative*abs(x)
        if (h == 0) h = relative
    end function difference_step

    !> A dense Jacobian, one evaluation for each column.
    recursive subroutine fdjac2(env, fcn, m, n, x, fvec, fjac, ldfjac, iflag, epsfcn, moved_f)
        type(environment), intent(in) :: env
        type(user_function), intent(in) :: fcn
        integer(ip), value :: m, n, ldfjac
        real(wp), intent(inout) :: x(n), fjac(ldfjac, *)
        real(wp), intent(in) :: fvec(m), epsfcn
        integer(c_int), intent(inout) :: iflag
        real(wp), intent(inout) :: moved_f(m)  !! work
        real(wp) :: relative, home, h
        integer(ip) :: j

        relative = relative_step(env, epsfcn)
        do j = 1, n
            home = x(j)
            h = difference_step(home, relative)
            x(j) = home + h
            call evaluate(fcn, x, moved_f, iflag)
            if (iflag < 0) return
            x(j) = home
            fjac(:m, j) = (moved_f - fvec)/h
        end do
    end subroutine fdjac2

    !> A square Jacobian with ml bands below the diagonal and mu above. Columns a bandwidth apart
    !> share no row, so one evaluation serves them all (Curtis, Powell and Reid).
    recursive subroutine fdjac1(env, fcn, n, x, fvec, fjac, ldfjac, iflag, ml, mu, epsfcn, &
                                moved_f, home)
        type(environment), intent(in) :: env
        type(user_function), intent(in) :: fcn
        integer(ip), value :: n, ldfjac, ml, mu
        real(wp), intent(inout) :: x(n), fjac(ldfjac, *)
        real(wp), intent(in) :: fvec(n), epsfcn
        integer(c_int), intent(inout) :: iflag
        real(wp), intent(inout) :: moved_f(n), home(n)  !! work
        real(wp) :: relative
        integer(ip) :: width, group, j, top, bottom

        width = ml + mu + 1
        if (width >= n) then
            call fdjac2(env, fcn, n, n, x, fvec, fjac, ldfjac, iflag, epsfcn, moved_f)
            return
        end if
        relative = relative_step(env, epsfcn)
        do group = 1, width
            home(group::width) = x(group::width)
            x(group::width) = x(group::width) + difference_step(home(group::width), relative)
            call evaluate(fcn, x, moved_f, iflag)
            if (iflag < 0) return
            do j = group, n, width
                x(j) = home(j)
                top = max(1_ip, j - mu)
                bottom = min(n, j + ml)
                fjac(:n, j) = 0
                fjac(top:bottom, j) = (moved_f(top:bottom) - fvec(top:bottom)) &
                    /difference_step(home(j), relative)
            end do
        end do
    end subroutine fdjac1

end module pm_differences
