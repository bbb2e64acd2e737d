!> Sums over several vectors at once, one in each lane. Their norms have the bits of `enorm`.
!>
!> Here and in the other lane modules the first index of an array is the lane. A loop over the
!> lanes may be unrolled only four times, so it is vectorised first and then unrolled in full. The
!> loop around it is kept from being vectorised.
module pm_lane_norms
    use pm_base, only: ip, wp
    use pm_norms, only: dwarf, guarded_norm, joined_norm, middle_square, none_is_large
    implicit none(type, external)
    private
    public :: lane_norms, add_squares, take_roots, add_products, subtract_products, copy_rows, &
        are_ample
    public :: unusual_norms  ! so that it stays a call

    integer(ip), parameter, public :: lanes = 8  !! PM_FIT_LANES in C
    integer(ip), parameter, public :: first_rows = 8  !! after so many, most sums `are_ample`

contains

    pure subroutine copy_rows(m, from, to)
        integer(ip), value :: m
        real(wp), intent(in) :: from(lanes*m)
        real(wp), intent(out) :: to(lanes*m)
        integer(ip) :: i

        !GCC$ unroll 4
        do i = 1, lanes*m
            to(i) = from(i)
        end do
    end subroutine copy_rows

    pure subroutine add_products(a, b, totals)
        real(wp), intent(in) :: a(lanes), b(lanes)
        real(wp), intent(inout) :: totals(lanes)
        integer(ip) :: l

        !GCC$ unroll 4
        do l = 1, lanes
            totals(l) = totals(l) + a(l)*b(l)
        end do
    end subroutine add_products

    pure subroutine subtract_products(a, b, totals)
        real(wp), intent(in) :: a(lanes), b(lanes)
        real(wp), intent(inout) :: totals(lanes)
        integer(ip) :: l

        !GCC$ unroll 4
        do l = 1, lanes
            totals(l) = totals(l) - a(l)*b(l)
        end do
    end subroutine subtract_products

    pure subroutine lane_norms(m, x, lengths, norms)
        integer(ip), value :: m
        real(wp), intent(in) :: x(lanes, m)
        !> How many rows are a lane's own; the others are zeros. An idle lane has a length of 0.
        integer(ip), intent(in) :: lengths(lanes)
        real(wp), intent(out) :: norms(lanes)
        real(wp) :: totals(lanes)
        integer(ip) :: i

        totals = 0
        !GCC$ novector
        do i = 1, m
            call add_squares(x(1, i), totals)
        end do
        call take_roots(m, x, lengths, totals, norms)
    end subroutine lane_norms

    pure subroutine add_squares(row, totals)
        real(wp), intent(in) :: row(lanes)
        real(wp), intent(inout) :: totals(lanes)
        integer(ip) :: l

        !GCC$ unroll 4
        do l = 1, lanes
            totals(l) = totals(l) + middle_square(row(l))
        end do
    end subroutine add_squares

    !> Whether the square of a small component would leave each of these sums as it is, so that
    !> from here on plain squares may be added.
    pure logical function are_ample(totals)
        real(wp), intent(in) :: totals(lanes)
        integer(ip) :: l, scant

        scant = 0
        !GCC$ unroll 4
        do l = 1, lanes
            scant = ior(scant, merge(-1_ip, 0_ip, totals(l) < 2.0_wp**55*dwarf**2))
        end do
        are_ample = scant == 0
    end function are_ample

    !> The rest of `lane_norms`, for a caller that has added up the squares on its way.
    pure subroutine take_roots(m, x, lengths, totals, norms)
        integer(ip), value :: m
        real(wp), intent(in) :: x(lanes, m), totals(lanes)
        integer(ip), intent(in) :: lengths(lanes)
        real(wp), intent(out) :: norms(lanes)
        integer(ip) :: l, doubts

        doubts = 0
        !GCC$ unroll 4
        do l = 1, lanes
            norms(l) = sqrt(totals(l))
            doubts = ior(doubts, iand(-lengths(l), doubt(real(m, wp), totals(l))))
        end do
        if (doubts < 0) call unusual_norms(m, x, lengths, totals, norms)
    end subroutine take_roots

    !> All bits set unless `sum_decides`, whose `.and.` would become a branch.
    elemental integer(ip) function doubt(length, total)
        real(wp), value :: length, total

        doubt = ior(merge(0_ip, -1_ip, total > dwarf*length), &
                    merge(0_ip, -1_ip, none_is_large(length, total)))
    end function doubt

    !> Data in small units come here for every norm, so the small class is summed in lanes too.
    pure subroutine unusual_norms(m, x, lengths, totals, norms)
        integer(ip), value :: m
        real(wp), intent(in) :: x(lanes, m), totals(lanes)
        integer(ip), intent(in) :: lengths(lanes)
        real(wp), intent(inout) :: norms(lanes)
        real(wp) :: units(lanes), small(lanes)
        integer(ip) :: i, l

        units = 0
        small = 0
        !GCC$ novector
        do i = 1, m
            !GCC$ unroll 4
            do l = 1, lanes
                units(l) = units(l) + small_part(x(l, i))
            end do
        end do
        if (any(units > 0 .and. lengths > 0)) call sum_small_class(m, x, small, units)
        do l = 1, lanes
            if (lengths(l) <= 0) cycle
            if (.not. none_is_large(real(m, wp), totals(l))) then
                norms(l) = guarded_norm(x(l, :), lengths(l))
            else if (units(l) > 0) then
                norms(l) = joined_norm(totals(l), small(l), units(l))
            end if
        end do
    end subroutine unusual_norms

    elemental real(wp) function small_part(x)
        real(wp), intent(in) :: x

        small_part = merge(abs(x), 0.0_wp, abs(x) <= dwarf)
    end function small_part

    !> The squares of the small components, in multiples of the square of the largest.
    pure subroutine sum_small_class(m, x, small, units)
        integer(ip), value :: m
        real(wp), intent(in) :: x(lanes, m)
        real(wp), intent(out) :: small(lanes), units(lanes)
        real(wp) :: part, unit, ratio
        integer(ip) :: i, l

        small = 0
        units = 0
        !GCC$ novector
        do i = 1, m
            !GCC$ unroll 4
            do l = 1, lanes
                part = small_part(x(l, i))
                unit = max(part, units(l))
                ratio = (min(part, units(l))/merge(unit, 1.0_wp, unit > 0))**2
                small(l) = merge(1 + small(l)*ratio, small(l) + ratio, part > units(l))
                units(l) = unit
            end do
        end do
    end subroutine sum_small_class

end module pm_lane_norms
