!> The routines of `pm_rotations` without their branches, for loops over lanes.
module pm_lane_rotations
    use pm_base, only: pick, wp
    use pm_rotations, only: rotate, rotation
    implicit none(type, external)
    private
    public :: choose_rotation, turn, rotate_unless_zero, rotation_code, decode_rotation

contains

    !> The rotation that folds `gone` into `kept`.
    elemental subroutine choose_rotation(kept, gone, c, s)
        real(wp), value :: kept, gone
        real(wp), intent(out) :: c, s
        real(wp) :: slope, major, minor
        logical :: is_flat

        is_flat = abs(kept) >= abs(gone)
        slope = pick(is_flat, gone, kept)/pick(is_flat, kept, gone)
        major = 1/sqrt(1 + slope**2)
        minor = major*slope
        c = pick(is_flat, major, minor)
        s = pick(is_flat, minor, major)
    end subroutine choose_rotation

    !> Rotate, unless the element that the rotation was to eliminate is zero already.
    elemental subroutine rotate_unless_zero(gone, c, s, a, b)
        real(wp), value :: gone, c, s
        real(wp), intent(inout) :: a, b
        real(wp) :: new_a, new_b

        new_a = a
        new_b = b
        call rotate(rotation(c, s), new_a, new_b)
        a = pick(gone == 0, a, new_a)
        b = pick(gone == 0, b, new_b)
    end subroutine rotate_unless_zero

    elemental subroutine turn(c, s, a, b)
        real(wp), value :: c, s
        real(wp), intent(inout) :: a, b

        call rotate(rotation(c, s), a, b)
    end subroutine turn

    !> What `encoded` gives, or the zero that is `gone` already.
    elemental real(wp) function rotation_code(c, s, kept, gone, largest) result(code)
        real(wp), value :: c, s, kept, gone, largest

        code = pick(abs(kept) >= abs(gone), s, pick(abs(c)*largest > 1, 1/c, 1.0_wp))
        code = pick(gone == 0, gone, code)
    end function rotation_code

    !> A code of NaN leaves c and s as they were.
    elemental subroutine decode_rotation(code, c, s)
        real(wp), value :: code
        real(wp), intent(inout) :: c, s
        real(wp) :: minor, major

        minor = pick(abs(code) > 1, 1/code, code)
        major = sqrt(1 - minor**2)
        c = pick(code /= code, c, pick(abs(code) > 1, minor, major))
        s = pick(code /= code, s, pick(abs(code) > 1, major, minor))
    end subroutine decode_rotation

end module pm_lane_rotations
