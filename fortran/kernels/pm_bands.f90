!> Summing down many columns at once, a few rows at a time.
!>
!> The terms for those rows are formed as vectors, and then added to each column's total in order.
!> No total waits for its own last addition, and many cache lines are on their way at once.
module pm_bands
    use pm_base, only: cache_line, ip, wp
    implicit none(type, external)
    private
    public :: band_width, add_terms

    integer(ip), parameter, public :: depth = cache_line  !! rows taken at a time
    integer(ip), parameter, public :: widest_band = 20  !! a processor follows only so many columns
    integer(ip), parameter, public :: rows_for_bands = 64

contains

    !> The width that divides n > 0 columns most evenly into bands.
    pure integer(ip) function band_width(n)
        integer(ip), intent(in) :: n

        band_width = (n - 1)/((n - 1)/widest_band + 1) + 1
    end function band_width

    pure subroutine add_terms(n, terms, totals)
        integer(ip), value :: n
        real(wp), intent(in) :: terms(depth, n)
        real(wp), intent(inout) :: totals(n)
        real(wp) :: total
        integer(ip) :: i, k

        !GCC$ novector
        do k = 1, n
            total = totals(k)
            do i = 1, depth
                total = total + terms(i, k)
            end do
            totals(k) = total
        end do
    end subroutine add_terms

end module pm_bands
