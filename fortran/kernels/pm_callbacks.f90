!> The user's function, in any of the five forms that MINPACK's drivers accept.
module pm_callbacks
    use, intrinsic :: iso_c_binding, only: c_f_procpointer, c_funptr, c_int
    use pm_base, only: wp
    implicit none(type, external)
    private
    public :: user_function, evaluate

    integer, parameter, public :: hybrd_form = 1, hybrj_form = 2, lmdif_form = 3, &
        lmder_form = 4, lmstr_form = 5

    !> Values of iflag on the way in. lmstr asks for row i with flag_jacobian + i - 1.
    integer(c_int), parameter, public :: flag_monitor = 0, flag_values = 1, flag_jacobian = 2

    type :: user_function
        type(c_funptr) :: address
        integer :: form
        integer(c_int) :: m, n, ldfjac
    end type user_function

    abstract interface
        subroutine hybrd_function(n, x, fvec, iflag) bind(c)
            import :: c_int, wp
            implicit none(type, external)
            integer(c_int), intent(in) :: n
            real(wp), intent(inout) :: x(*), fvec(*)
            integer(c_int), intent(inout) :: iflag
        end subroutine hybrd_function

        subroutine hybrj_function(n, x, fvec, fjac, ldfjac, iflag) bind(c)
            import :: c_int, wp
            implicit none(type, external)
            integer(c_int), intent(in) :: n, ldfjac
            real(wp), intent(inout) :: x(*), fvec(*), fjac(*)
            integer(c_int), intent(inout) :: iflag
        end subroutine hybrj_function

        subroutine lmdif_function(m, n, x, fvec, iflag) bind(c)
            import :: c_int, wp
            implicit none(type, external)
            integer(c_int), intent(in) :: m, n
            real(wp), intent(inout) :: x(*), fvec(*)
            integer(c_int), intent(inout) :: iflag
        end subroutine lmdif_function

        subroutine lmder_function(m, n, x, fvec, fjac, ldfjac, iflag) bind(c)
            import :: c_int, wp
            implicit none(type, external)
            integer(c_int), intent(in) :: m, n, ldfjac
            real(wp), intent(inout) :: x(*), fvec(*), fjac(*)
            integer(c_int), intent(inout) :: iflag
        end subroutine lmder_function

        subroutine lmstr_function(m, n, x, fvec, row, iflag) bind(c)
            import :: c_int, wp
            implicit none(type, external)
            integer(c_int), intent(in) :: m, n
            real(wp), intent(inout) :: x(*), fvec(*), row(*)
            integer(c_int), intent(inout) :: iflag
        end subroutine lmstr_function
    end interface

contains

    !> Call the function, which sets iflag negative to stop the solver.
    recursive subroutine evaluate(fcn, x, fvec, iflag, derivatives)
        type(user_function), intent(in) :: fcn
        real(wp), intent(inout) :: x(*), fvec(*)
        integer(c_int), intent(inout) :: iflag
        real(wp), intent(inout), optional :: derivatives(*)  !! the Jacobian or row, if it has one
        procedure(hybrd_function), pointer :: for_hybrd
        procedure(hybrj_function), pointer :: for_hybrj
        procedure(lmdif_function), pointer :: for_lmdif
        procedure(lmder_function), pointer :: for_lmder
        procedure(lmstr_function), pointer :: for_lmstr

        select case (fcn%form)
        case (hybrd_form)
            call c_f_procpointer(fcn%address, for_hybrd)
            call for_hybrd(fcn%n, x, fvec, iflag)
        case (hybrj_form)
            call c_f_procpointer(fcn%address, for_hybrj)
            call for_hybrj(fcn%n, x, fvec, derivatives, fcn%ldfjac, iflag)
        case (lmdif_form)
            call c_f_procpointer(fcn%address, for_lmdif)
            call for_lmdif(fcn%m, fcn%n, x, fvec, iflag)
        case (lmder_form)
            call c_f_procpointer(fcn%address, for_lmder)
            call for_lmder(fcn%m, fcn%n, x, fvec, derivatives, fcn%ldfjac, iflag)
        case default
            call c_f_procpointer(fcn%address, for_lmstr)
            call for_lmstr(fcn%m, fcn%n, x, fvec, derivatives, iflag)
        end select
    end subroutine evaluate

end module pm_callbacks
