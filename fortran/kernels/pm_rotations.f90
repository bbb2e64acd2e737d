!> Givens rotations: choosing one, applying it, and keeping it in a single number.
module pm_rotations
    use pm_base, only: ip, shortest_vector, wp
    implicit none(type, external)
    private
    public :: rotation, eliminating, inverse, rotate, rotate_vectors, rotate_run, encoded, decode

    integer(ip), parameter, public :: run_length = 4

    !> Maps (a, b) to (c*a + s*b, c*b - s*a).
    type :: rotation
        real(wp) :: c, s
    end type rotation

contains

    !> The rotation that folds the nonzero `gone` into `kept`.
    pure type(rotation) function eliminating(kept, gone) result(g)
        real(wp), value :: kept, gone
        real(wp) :: slope

        ! The original scales these square roots by a half, which is exact and so changes no bit.
        if (abs(kept) >= abs(gone)) then
            slope = gone/kept
            g%c = 1/sqrt(1 + slope**2)
            g%s = g%c*slope
        else
            slope = kept/gone
            g%s = 1/sqrt(1 + slope**2)
            g%c = g%s*slope
        end if
    end function eliminating

    pure type(rotation) function inverse(g)
        type(rotation), intent(in) :: g

        inverse = rotation(g%c, -g%s)
    end function inverse

    pure subroutine rotate(g, a, b)
        type(rotation), intent(in) :: g
        real(wp), intent(inout) :: a, b
        real(wp) :: old

        old = a
        a = g%c*old + g%s*b
        b = g%c*b - g%s*old
    end subroutine rotate

    pure subroutine rotate_vectors(g, n, a, b)
        type(rotation), intent(in) :: g
        integer(ip), value :: n
        real(wp), intent(inout) :: a(n), b(n)
        integer(ip) :: i

        if (n < shortest_vector) then
            !GCC$ novector
            do i = 1, n
                call rotate(g, a(i), b(i))
            end do
        else
            do i = 1, n
                call rotate(g, a(i), b(i))
            end do
        end if
    end subroutine rotate_vectors

    !> Rotate four vectors in turn against b, which is read and written once for them all.
    pure subroutine rotate_run(g, n, a1, a2, a3, a4, b)
        type(rotation), intent(in) :: g(run_length)
        integer(ip), value :: n
        real(wp), intent(inout) :: a1(n), a2(n), a3(n), a4(n), b(n)
        real(wp) :: carried
        integer(ip) :: i

        !GCC$ ivdep
        do i = 1, n
            carried = b(i)
            call rotate(g(1), a1(i), carried)
            call rotate(g(2), a2(i), carried)
            call rotate(g(3), a3(i), carried)
            call rotate(g(4), a4(i), carried)
            b(i) = carried
        end do
    end subroutine rotate_run

    !> Stewart's one-number form of g = eliminating(kept, gone): the sine if that is the smaller
    !> of the two, and otherwise the reciprocal of the cosine.
    pure real(wp) function encoded(g, kept, gone, largest)
        type(rotation), intent(in) :: g
        real(wp), intent(in) :: kept, gone
        real(wp), intent(in) :: largest  !! the largest number, for the overflow guard

        if (abs(kept) >= abs(gone)) then
            encoded = g%s
        else if (abs(g%c)*largest > 1) then
            encoded = 1/g%c
        else
            encoded = 1
        end if
    end function encoded

    !> Recover a rotation from its one-number form. A NaN leaves g as it was, as in the original.
    pure subroutine decode(code, g)
        real(wp), intent(in) :: code
        type(rotation), intent(inout) :: g

        if (abs(code) > 1) then
            g%c = 1/code
            g%s = sqrt(1 - g%c**2)
        else if (abs(code) <= 1) then
            g%s = code
            g%c = sqrt(1 - g%s**2)
        end if
    end subroutine decode

end module pm_rotations
