!> The scale of residuals among which there are outliers.
module pm_medians
    use pm_base, only: ip, wp
    implicit none(type, external)
    private
    public :: residual_spread

contains

    !> The standard deviation that the median magnitude gives. A fit of n parameters can make n
    !> residuals vanish, so the n smallest are left out.
    real(wp) function residual_spread(m, n, f) result(spread)
        integer(ip), value :: m, n
        real(wp), intent(inout) :: f(m)  !! out: the magnitudes, in another order
        real(wp), parameter :: normal_quartile = 0.6744897501960817_wp
        integer(ip) :: twice_middle, k

        f = abs(f)
        twice_middle = m + min(n, m - 1) + 1
        k = (twice_middle + 1)/2
        call partition(m, k, f)
        spread = f(k)
        if (2*k /= twice_middle) spread = (spread + maxval(f(:k - 1)))/2
        spread = spread/normal_quartile
    end function residual_spread

    !> Bring the k-th smallest to place k, with nothing larger before it.
    pure subroutine partition(m, k, v)
        integer(ip), value :: m, k
        real(wp), intent(inout) :: v(m)
        real(wp) :: pivot
        integer(ip) :: first, last, rest

        first = 1
        last = m
        do while (first < last)
            pivot = v(k)
            call bring_forward(first, last, pivot, .false., v, rest)
            if (k < rest) then
                last = rest - 1
                cycle
            end if
            if (rest == first) call bring_forward(first, last, pivot, .true., v, rest)
            if (k < rest) return
            first = rest
        end do
    end subroutine partition

    !> Put what is below the pivot, or what is not above it, before the `rest`. Every element is
    !> exchanged, since a branch on residuals would be mispredicted half the time.
    pure subroutine bring_forward(first, last, pivot, with_equals, v, rest)
        integer(ip), value :: first, last
        real(wp), value :: pivot
        logical, value :: with_equals
        real(wp), intent(inout) :: v(last)
        integer(ip), intent(out) :: rest
        real(wp) :: held
        integer(ip) :: i

        rest = first
        do i = first, last
            held = v(i)
            v(i) = v(rest)
            v(rest) = held
            rest = rest + merge(1, 0, merge(.not. held > pivot, held < pivot, with_equals))
        end do
    end subroutine bring_forward

end module pm_medians
