!> The ten drivers and chkder with their classic calling sequences, after an environment.
module pm_bind_drivers
    use, intrinsic :: iso_c_binding, only: c_funptr, c_int
    use pm_base, only: environment, ip, wp
    use pm_callbacks, only: hybrd_form, hybrj_form, lmder_form, lmdif_form, lmstr_form, &
        user_function
    use pm_derivative_check, only: gradient_scores, neighbour
    use pm_drivers, only: find_root, minimise_squares
    use pm_levenberg_marquardt, only: lm_gtol_too_small, lm_small_gradient
    use pm_powell_hybrid, only: hybrid_slow_jacobians, hybrid_slow_steps
    use pm_trust_region, only: given_scales, own_scales, solver_options
    implicit none(type, external)
    private
    public :: bind_hybrd, bind_hybrj, bind_lmdif, bind_lmder, bind_lmstr, bind_hybrd1, &
        bind_hybrj1, bind_lmdif1, bind_lmder1, bind_lmstr1, bind_chkder

contains

    recursive subroutine bind_hybrd(env, fcn, n, x, fvec, xtol, maxfev, ml, mu, epsfcn, diag, &
                                    mode, factor, nprint, info, nfev, fjac, ldfjac, r, lr, qtf, &
                                    wa1, wa2, wa3, wa4) bind(c, name="pm_hybrd")
        type(environment), intent(in) :: env
        type(c_funptr), value :: fcn
        integer(c_int), intent(in) :: n, maxfev, ml, mu, mode, nprint, ldfjac, lr
        real(wp), intent(in) :: xtol, epsfcn, factor
        real(wp), intent(inout), target :: x(*), fvec(*)
        real(wp), intent(inout) :: diag(*), fjac(*), r(*), qtf(*), wa1(*), wa2(*), wa3(*), wa4(*)
        integer(c_int), intent(out) :: info, nfev
        integer(c_int) :: njev

        call find_root(env, user_function(fcn, hybrd_form, n, n, ldfjac), &
                       solver_options(0, xtol, 0, epsfcn, factor, maxfev, mode), int(ml, ip), &
                       int(mu, ip), nprint, x, fvec, diag, fjac, r, int(lr, ip), qtf, &
                       wa1, wa2, wa3, wa4, info, nfev, njev)
    end subroutine bind_hybrd

    recursive subroutine bind_hybrj(env, fcn, n, x, fvec, fjac, ldfjac, xtol, maxfev, diag, mode, &
                                    factor, nprint, info, nfev, njev, r, lr, qtf, &
                                    wa1, wa2, wa3, wa4) bind(c, name="pm_hybrj")
        type(environment), intent(in) :: env
        type(c_funptr), value :: fcn
        integer(c_int), intent(in) :: n, ldfjac, maxfev, mode, nprint, lr
        real(wp), intent(in) :: xtol, factor
        real(wp), intent(inout), target :: x(*), fvec(*)
        real(wp), intent(inout) :: fjac(*), diag(*), r(*), qtf(*), wa1(*), wa2(*), wa3(*), wa4(*)
        integer(c_int), intent(out) :: info, nfev, njev

        call find_root(env, user_function(fcn, hybrj_form, n, n, ldfjac), &
                       solver_options(0, xtol, 0, 0, factor, maxfev, mode), 0_ip, 0_ip, nprint, &
                       x, fvec, diag, fjac, r, int(lr, ip), qtf, wa1, wa2, wa3, wa4, &
                       info, nfev, njev)
    end subroutine bind_hybrj

    recursive subroutine bind_lmdif(env, fcn, m, n, x, fvec, ftol, xtol, gtol, maxfev, epsfcn, &
                                    diag, mode, factor, nprint, info, nfev, fjac, ldfjac, ipvt, &
                                    qtf, wa1, wa2, wa3, wa4) bind(c, name="pm_lmdif")
        type(environment), intent(in) :: env
        type(c_funptr), value :: fcn
        integer(c_int), intent(in) :: m, n, maxfev, mode, nprint, ldfjac
        real(wp), intent(in) :: ftol, xtol, gtol, epsfcn, factor
        real(wp), intent(inout), target :: x(*), fvec(*)
        real(wp), intent(inout) :: diag(*), fjac(*), qtf(*), wa1(*), wa2(*), wa3(*), wa4(*)
        integer(c_int), intent(inout) :: ipvt(*)
        integer(c_int), intent(out) :: info, nfev
        integer(c_int) :: njev

        call minimise_squares(env, user_function(fcn, lmdif_form, m, n, ldfjac), &
                              solver_options(ftol, xtol, gtol, epsfcn, factor, maxfev, mode), &
                              nprint, x, fvec, diag, fjac, ipvt, qtf, wa1, wa2, wa3, wa4, &
                              info, nfev, njev)
    end subroutine bind_lmdif

    recursive subroutine bind_lmder(env, fcn, m, n, x, fvec, fjac, ldfjac, ftol, xtol, gtol, &
                                    maxfev, diag, mode, factor, nprint, info, nfev, njev, ipvt, &
                                    qtf, wa1, wa2, wa3, wa4) bind(c, name="pm_lmder")
        type(environment), intent(in) :: env
        type(c_funptr), value :: fcn
        integer(c_int), intent(in) :: m, n, ldfjac, maxfev, mode, nprint
        real(wp), intent(in) :: ftol, xtol, gtol, factor
        real(wp), intent(inout), target :: x(*), fvec(*)
        real(wp), intent(inout) :: fjac(*), diag(*), qtf(*), wa1(*), wa2(*), wa3(*), wa4(*)
        integer(c_int), intent(inout) :: ipvt(*)
        integer(c_int), intent(out) :: info, nfev, njev

        call minimise_squares(env, user_function(fcn, lmder_form, m, n, ldfjac), &
                              solver_options(ftol, xtol, gtol, 0, factor, maxfev, mode), &
                              nprint, x, fvec, diag, fjac, ipvt, qtf, wa1, wa2, wa3, wa4, &
                              info, nfev, njev)
    end subroutine bind_lmder

    recursive subroutine bind_lmstr(env, fcn, m, n, x, fvec, fjac, ldfjac, ftol, xtol, gtol, &
                                    maxfev, diag, mode, factor, nprint, info, nfev, njev, ipvt, &
                                    qtf, wa1, wa2, wa3, wa4) bind(c, name="pm_lmstr")
        type(environment), intent(in) :: env
        type(c_funptr), value :: fcn
        integer(c_int), intent(in) :: m, n, ldfjac, maxfev, mode, nprint
        real(wp), intent(in) :: ftol, xtol, gtol, factor
        real(wp), intent(inout), target :: x(*), fvec(*)
        real(wp), intent(inout) :: fjac(*), diag(*), qtf(*), wa1(*), wa2(*), wa3(*), wa4(*)
        integer(c_int), intent(inout) :: ipvt(*)
        integer(c_int), intent(out) :: info, nfev, njev

        call minimise_squares(env, user_function(fcn, lmstr_form, m, n, ldfjac), &
                              solver_options(ftol, xtol, gtol, 0, factor, maxfev, mode), &
                              nprint, x, fvec, diag, fjac, ipvt, qtf, wa1, wa2, wa3, wa4, &
                              info, nfev, njev)
    end subroutine bind_lmstr

    recursive subroutine bind_hybrd1(env, fcn, n, x, fvec, tol, info, wa, lwa) &
        bind(c, name="pm_hybrd1")
        type(environment), intent(in) :: env
        type(c_funptr), value :: fcn
        integer(c_int), intent(in) :: n, lwa
        real(wp), intent(in) :: tol
        real(wp), intent(inout), target :: x(*), fvec(*), wa(*)
        integer(c_int), intent(out) :: info

        info = 0
        if (n <= 0 .or. lwa - int(n, ip)**2 < root_work(n)) return
        call simple_root(env, user_function(fcn, hybrd_form, n, n, n), tol, x, fvec, &
                         wa(root_work(n) + 1), wa, info)
    end subroutine bind_hybrd1

    recursive subroutine bind_hybrj1(env, fcn, n, x, fvec, fjac, ldfjac, tol, info, wa, lwa) &
        bind(c, name="pm_hybrj1")
        type(environment), intent(in) :: env
        type(c_funptr), value :: fcn
        integer(c_int), intent(in) :: n, ldfjac, lwa
        real(wp), intent(in) :: tol
        real(wp), intent(inout), target :: x(*), fvec(*), fjac(*), wa(*)
        integer(c_int), intent(out) :: info

        info = 0
        if (n <= 0 .or. ldfjac < n .or. lwa < root_work(n)) return
        call simple_root(env, user_function(fcn, hybrj_form, n, n, ldfjac), tol, x, fvec, fjac, &
                         wa, info)
    end subroutine bind_hybrj1

    recursive subroutine bind_lmdif1(env, fcn, m, n, x, fvec, tol, info, iwa, wa, lwa) &
        bind(c, name="pm_lmdif1")
        type(environment), intent(in) :: env
        type(c_funptr), value :: fcn
        integer(c_int), intent(in) :: m, n, lwa
        real(wp), intent(in) :: tol
        real(wp), intent(inout), target :: x(*), fvec(*), wa(*)
        integer(c_int), intent(inout) :: iwa(*)
        integer(c_int), intent(out) :: info

        info = 0
        if (n <= 0 .or. m < n .or. lwa - int(m, ip)*n < squares_work(m, n)) return
        call simple_squares(env, user_function(fcn, lmdif_form, m, n, m), tol, x, fvec, &
                            wa(squares_work(m, n) + 1), iwa, wa, lwa, info)
    end subroutine bind_lmdif1

    recursive subroutine bind_lmder1(env, fcn, m, n, x, fvec, fjac, ldfjac, tol, info, ipvt, wa, &
                                     lwa) bind(c, name="pm_lmder1")
        type(environment), intent(in) :: env
        type(c_funptr), value :: fcn
        integer(c_int), intent(in) :: m, n, ldfjac, lwa
        real(wp), intent(in) :: tol
        real(wp), intent(inout), target :: x(*), fvec(*), fjac(*), wa(*)
        integer(c_int), intent(inout) :: ipvt(*)
        integer(c_int), intent(out) :: info

        call simple_squares(env, user_function(fcn, lmder_form, m, n, ldfjac), tol, x, fvec, &
                            fjac, ipvt, wa, lwa, info)
    end subroutine bind_lmder1

    recursive subroutine bind_lmstr1(env, fcn, m, n, x, fvec, fjac, ldfjac, tol, info, ipvt, wa, &
                                     lwa) bind(c, name="pm_lmstr1")
        type(environment), intent(in) :: env
        type(c_funptr), value :: fcn
        integer(c_int), intent(in) :: m, n, ldfjac, lwa
        real(wp), intent(in) :: tol
        real(wp), intent(inout), target :: x(*), fvec(*), fjac(*), wa(*)
        integer(c_int), intent(inout) :: ipvt(*)
        integer(c_int), intent(out) :: info

        call simple_squares(env, user_function(fcn, lmstr_form, m, n, ldfjac), tol, x, fvec, &
                            fjac, ipvt, wa, lwa, info)
    end subroutine bind_lmstr1

    subroutine bind_chkder(env, m, n, x, fvec, fjac, ldfjac, xp, fvecp, mode, err) &
        bind(c, name="pm_chkder")
        type(environment), intent(in) :: env
        integer(c_int), intent(in) :: m, n, ldfjac, mode
        real(wp), intent(in) :: x(*), fvec(*), fjac(*), fvecp(*)
        real(wp), intent(inout) :: xp(*), err(*)

        if (mode == 2) then
            call gradient_scores(env, int(m, ip), int(n, ip), x, fvec, fjac, int(ldfjac, ip), &
                                 fvecp, err)
        else
            call neighbour(env, int(n, ip), x, xp)
        end if
    end subroutine bind_chkder

    !> Six vectors (diag, qtf and four for work), then the packed R.
    pure integer(ip) function root_work(n)
        integer(c_int), intent(in) :: n

        root_work = (n*(n + 13_ip))/2
    end function root_work

    !> Five vectors of length n (diag, qtf and three for work), then one of length m.
    pure integer(ip) function squares_work(m, n)
        integer(c_int), intent(in) :: m, n

        squares_work = 5_ip*n + m
    end function squares_work

    !> The settings behind the drivers that take a tolerance alone.
    pure type(solver_options) function simple_options(fcn, tol, mode)
        type(user_function), intent(in) :: fcn
        real(wp), intent(in) :: tol
        integer(c_int), intent(in) :: mode
        integer(ip) :: maxfev

        maxfev = merge(200, 100, any(fcn%form == [hybrd_form, lmdif_form]))*(fcn%n + 1_ip)
        simple_options = solver_options(ftol=tol, xtol=tol, gtol=0, epsfcn=0, factor=100, &
            maxfev=int(min(maxfev, int(huge(mode), ip)), c_int), mode=mode)
    end function simple_options

    recursive subroutine simple_root(env, fcn, tol, x, fvec, fjac, wa, info)
        type(environment), intent(in) :: env
        type(user_function), intent(in) :: fcn
        real(wp), intent(in) :: tol
        real(wp), intent(inout), target :: x(*), fvec(*), fjac(*), wa(fcn%n, *)
        integer(c_int), intent(inout) :: info
        integer(c_int) :: nfev, njev
        integer(ip) :: n

        if (tol < 0) return
        n = fcn%n
        wa(:, 1) = 1
        call find_root(env, fcn, simple_options(fcn, tol, given_scales), n - 1, n - 1, 0, x, fvec, &
                       wa(1, 1), fjac, wa(1, 7), (n*(n + 1))/2, wa(1, 2), wa(1, 3), wa(1, 4), &
                       wa(1, 5), wa(1, 6), info, nfev, njev)
        if (info == hybrid_slow_steps) info = hybrid_slow_jacobians
    end subroutine simple_root

    recursive subroutine simple_squares(env, fcn, tol, x, fvec, fjac, ipvt, wa, lwa, info)
        type(environment), intent(in) :: env
        type(user_function), intent(in) :: fcn
        real(wp), intent(in) :: tol
        real(wp), intent(inout), target :: x(*), fvec(*), fjac(*), wa(fcn%n, *)
        integer(c_int), intent(inout) :: ipvt(*)
        integer(c_int), intent(in) :: lwa
        integer(c_int), intent(out) :: info
        integer(c_int) :: nfev, njev

        info = 0
        if (fcn%n <= 0 .or. lwa < squares_work(fcn%m, fcn%n)) return
        call minimise_squares(env, fcn, simple_options(fcn, tol, own_scales), 0, x, fvec, &
                              wa(1, 1), fjac, ipvt, wa(1, 2), wa(1, 3), wa(1, 4), wa(1, 5), &
                              wa(1, 6), info, nfev, njev)
        if (info == lm_gtol_too_small) info = lm_small_gradient
    end subroutine simple_squares

end module pm_bind_drivers
