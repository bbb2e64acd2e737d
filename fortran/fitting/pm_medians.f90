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

    !> Hoare's selection: bring the k-th smallest to place k, with nothing larger before it.
    pure subroutine partition(m, k, v)
        integer(ip), value :: m, k
        real(wp), intent(inout) :: v(m)
        real(wp) :: pivot, held
        integer(ip) :: first, last, i, j

        first = 1
        last = m
        do while (first < last)
            pivot = v(k)
            i = first
            j = last
            do while (i <= j)
                do while (v(i) < pivot)
                    i = i + 1
                end do
                do while (pivot < v(j))
                    j = j - 1
                end do
                if (i > j) exit
                held = v(i)
                v(i) = v(j)
                v(j) = held
                i = i + 1
                j = j - 1
            end do
            if (j < k) first = i
            if (k < i) last = j
        end do
    end subroutine partition

end module pm_medians
