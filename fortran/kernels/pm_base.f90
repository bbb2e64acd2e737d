!> Kinds, the caller's environment, and the two comparisons whose NaN behaviour we pin down.
module pm_base
    use, intrinsic :: iso_c_binding, only: c_associated, c_double, c_f_procpointer, c_funptr, &
        c_int, c_int64_t, c_intptr_t, c_loc, c_ptr
    implicit none(type, external)
    private
    public :: wp, ip, environment, interrupted, larger, smaller, pick, is_finite, before_cache_line

    integer, parameter :: wp = c_double
    integer, parameter :: ip = c_int64_t  !! every size and index

    !> A vector load stalls on numbers that were stored singly just before. So loops shorter than
    !> this, and loops that are never a large solve's cost, are marked `novector`.
    integer(ip), parameter, public :: shortest_vector = 4
    integer(ip), parameter, public :: cache_line = 8  !! numbers

    !> What a computation takes from its caller besides the problem; pm_environment in C.
    type, bind(c) :: environment
        real(wp) :: epsilon, tiny, huge  !! the machine constants to compute with
        type(c_funptr) :: poll           !! optional; nonzero means "give up now"
        type(c_ptr) :: context           !! handed to poll
    end type environment

    abstract interface
        integer(c_int) function poll_function(context) bind(c)
            import :: c_int, c_ptr
            implicit none(type, external)
            type(c_ptr), value :: context
        end function poll_function
    end interface

contains

    !> Whether the caller wants a long kernel abandoned. Asked only between pieces of `work`
    !> operations large enough to hide the call. An abandoned kernel leaves meaningless numbers
    !> but valid indices, and the caller refuses the next evaluation.
    logical function interrupted(env, work)
        type(environment), intent(in) :: env
        integer(ip), intent(in) :: work
        integer(ip), parameter :: worth_asking = 20000
        procedure(poll_function), pointer :: poll

        interrupted = .false.
        if (work < worth_asking .or. .not. c_associated(env%poll)) return
        call c_f_procpointer(env%poll, poll)
        interrupted = poll(env%context) /= 0
    end function interrupted

    !> max(a, b), passing over a NaN. The standard leaves that case to the compiler; this is what
    !> Debian's build of the original does.
    elemental real(wp) function larger(a, b)
        real(wp), intent(in) :: a, b

        larger = merge(b, a, b > a .or. a /= a)
    end function larger

    !> min(a, b), passing over a NaN.
    elemental real(wp) function smaller(a, b)
        real(wp), intent(in) :: a, b

        smaller = merge(b, a, b < a .or. a /= a)
    end function smaller

    !> merge(a, b, condition), by masking bits. The compiler would make a branch of a merge, or a
    !> slow masked store, and could then divide on both sides of it.
    elemental real(wp) function pick(condition, a, b)
        logical, value :: condition
        real(wp), value :: a, b
        integer(ip) :: mask

        mask = merge(-1_ip, 0_ip, condition)
        pick = transfer(ior(iand(transfer(a, mask), mask), iand(transfer(b, mask), not(mask))), a)
    end function pick

    elemental logical function is_finite(a)
        real(wp), intent(in) :: a

        is_finite = abs(a) <= huge(a)
    end function is_finite

    !> How many numbers, from x on, lie before the start of a cache line.
    pure integer(ip) function before_cache_line(x)
        real(wp), intent(in), target :: x
        integer(c_intptr_t) :: address

        address = transfer(c_loc(x), address)
        before_cache_line = modulo(-address/(storage_size(x)/8), cache_line)
    end function before_cache_line

end module pm_base
