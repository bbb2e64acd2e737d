!> The kernels with their classic calling sequences, after an environment. Lengths that the
!> original accepts but never reads (lr, ls, lipvt) are not read here either.
module pm_bind_kernels
    use, intrinsic :: iso_c_binding, only: c_funptr, c_int
    use pm_base, only: environment, ip, wp
    use pm_callbacks, only: hybrd_form, lmdif_form, user_function
    use pm_damped_step, only: lmpar, qrsolv
    use pm_differences, only: fdjac1, fdjac2
    use pm_dogleg_step, only: dogleg
    use pm_norms, only: enorm
    use pm_qr, only: qform, qrfac
    use pm_updates, only: r1mpyq, r1updt, rwupdt
    implicit none(type, external)
    private
    public :: bind_dpmpar, bind_enorm, bind_qrfac, bind_qform, bind_qrsolv, bind_lmpar, &
        bind_dogleg, bind_r1updt, bind_r1mpyq, bind_rwupdt, bind_fdjac1, bind_fdjac2

contains

    !> A size as the kernels take it. A negative one means no elements, as in a do loop.
    elemental integer(ip) function wide(n)
        integer(c_int), intent(in) :: n

        wide = max(n, 0)
    end function wide

    real(wp) function bind_dpmpar(env, i) bind(c, name="pm_dpmpar")
        type(environment), intent(in) :: env
        integer(c_int), intent(in) :: i

        bind_dpmpar = merge(env%epsilon, merge(env%tiny, env%huge, i == 2), i == 1)
    end function bind_dpmpar

    real(wp) function bind_enorm(env, n, x) bind(c, name="pm_enorm")
        type(environment), intent(in) :: env
        integer(c_int), intent(in) :: n
        real(wp), intent(in) :: x(*)

        bind_enorm = enorm(wide(n), x)
    end function bind_enorm

    subroutine bind_qrfac(env, m, n, a, lda, pivot, ipvt, lipvt, rdiag, acnorm, wa) &
        bind(c, name="pm_qrfac")
        type(environment), intent(in) :: env
        integer(c_int), intent(in) :: m, n, lda, pivot, lipvt
        real(wp), intent(inout) :: a(*), rdiag(*), acnorm(*), wa(*)
        integer(c_int), intent(inout) :: ipvt(*)

        if (pivot /= 0) then
            call qrfac(env, wide(m), wide(n), a, wide(lda), rdiag, acnorm, wa, ipvt)
        else
            call qrfac(env, wide(m), wide(n), a, wide(lda), rdiag, acnorm, wa)
        end if
    end subroutine bind_qrfac

    subroutine bind_qform(env, m, n, q, ldq, wa) bind(c, name="pm_qform")
        type(environment), intent(in) :: env
        integer(c_int), intent(in) :: m, n, ldq
        real(wp), intent(inout) :: q(*), wa(*)

        call qform(env, wide(m), wide(n), q, wide(ldq), wa)
    end subroutine bind_qform

    subroutine bind_qrsolv(env, n, r, ldr, ipvt, diag, qtb, x, sdiag, wa) bind(c, name="pm_qrsolv")
        type(environment), intent(in) :: env
        integer(c_int), intent(in) :: n, ldr, ipvt(*)
        real(wp), intent(in) :: diag(*), qtb(*)
        real(wp), intent(inout) :: r(*), x(*), sdiag(*), wa(*)

        call qrsolv(env, wide(n), r, wide(ldr), ipvt, diag, qtb, x, sdiag, wa)
    end subroutine bind_qrsolv

    subroutine bind_lmpar(env, n, r, ldr, ipvt, diag, qtb, delta, par, x, sdiag, wa1, wa2) &
        bind(c, name="pm_lmpar")
        type(environment), intent(in) :: env
        integer(c_int), intent(in) :: n, ldr, ipvt(*)
        real(wp), intent(in) :: diag(*), qtb(*), delta
        real(wp), intent(inout) :: r(*), par, x(*), sdiag(*), wa1(*), wa2(*)
        real(wp) :: length

        call lmpar(env, wide(n), r, wide(ldr), ipvt, diag, qtb, delta, par, x, sdiag, wa1, wa2, &
                   length)
    end subroutine bind_lmpar

    subroutine bind_dogleg(env, n, r, lr, diag, qtb, delta, x, wa1, wa2) bind(c, name="pm_dogleg")
        type(environment), intent(in) :: env
        integer(c_int), intent(in) :: n, lr
        real(wp), intent(in) :: r(*), diag(*), qtb(*), delta
        real(wp), intent(inout) :: x(*), wa1(*), wa2(*)

        call dogleg(env, wide(n), r, diag, qtb, delta, x, wa1, wa2)
    end subroutine bind_dogleg

    subroutine bind_r1updt(env, m, n, s, ls, u, v, w, sing) bind(c, name="pm_r1updt")
        type(environment), intent(in) :: env
        integer(c_int), intent(in) :: m, n, ls
        real(wp), intent(in) :: u(*)
        real(wp), intent(inout) :: s(*), v(*), w(*)
        integer(c_int), intent(out) :: sing
        logical :: singular

        call r1updt(env, wide(m), wide(n), s, u, v, w, singular)
        sing = merge(1, 0, singular)
    end subroutine bind_r1updt

    subroutine bind_r1mpyq(env, m, n, a, lda, v, w) bind(c, name="pm_r1mpyq")
        type(environment), intent(in) :: env
        integer(c_int), intent(in) :: m, n, lda
        real(wp), intent(inout) :: a(*)
        real(wp), intent(in) :: v(*), w(*)

        call r1mpyq(wide(m), wide(n), a, wide(lda), v, w)
    end subroutine bind_r1mpyq

    subroutine bind_rwupdt(env, n, r, ldr, w, b, alpha, cosines, sines) bind(c, name="pm_rwupdt")
        type(environment), intent(in) :: env
        integer(c_int), intent(in) :: n, ldr
        real(wp), intent(in) :: w(*)
        real(wp), intent(inout) :: r(*), b(*), alpha, cosines(*), sines(*)

        call rwupdt(wide(n), r, wide(ldr), w, b, alpha, cosines, sines)
    end subroutine bind_rwupdt

    recursive subroutine bind_fdjac1(env, fcn, n, x, fvec, fjac, ldfjac, iflag, ml, mu, epsfcn, &
                                     wa1, wa2) bind(c, name="pm_fdjac1")
        type(environment), intent(in) :: env
        type(c_funptr), value :: fcn
        integer(c_int), intent(in) :: n, ldfjac, ml, mu
        real(wp), intent(in) :: fvec(*), epsfcn
        real(wp), intent(inout) :: x(*), fjac(*), wa1(*), wa2(*)
        integer(c_int), intent(inout) :: iflag

        call fdjac1(env, user_function(fcn, hybrd_form, n, n, ldfjac), wide(n), x, fvec, fjac, &
                    wide(ldfjac), iflag, int(ml, ip), int(mu, ip), epsfcn, wa1, wa2)
    end subroutine bind_fdjac1

    recursive subroutine bind_fdjac2(env, fcn, m, n, x, fvec, fjac, ldfjac, iflag, epsfcn, wa) &
        bind(c, name="pm_fdjac2")
        type(environment), intent(in) :: env
        type(c_funptr), value :: fcn
        integer(c_int), intent(in) :: m, n, ldfjac
        real(wp), intent(in) :: fvec(*), epsfcn
        real(wp), intent(inout) :: x(*), fjac(*), wa(*)
        integer(c_int), intent(inout) :: iflag

        call fdjac2(env, user_function(fcn, lmdif_form, m, n, ldfjac), wide(m), wide(n), x, fvec, &
                    fjac, wide(ldfjac), iflag, epsfcn, wa)
    end subroutine bind_fdjac2

end module pm_bind_kernels
