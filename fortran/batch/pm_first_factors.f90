!> The factors of a Jacobian that every curve has at its start, so that it is factored only once.
module pm_first_factors
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: ip, wp
    use pm_lane_norms, only: lanes
    use pm_lane_qr, only: note_rows
    implicit none(type, external)
    private
    public :: first_factors, keep_factors, recall_norms, recall_factors

    type :: first_factors
        logical :: is_kept = .false.
        real(wp), allocatable :: reflectors(:, :), r(:, :), norms(:)
        integer(c_int), allocatable :: ipvt(:)
    end type first_factors

contains

    !> Keep what `factor_lanes` has left in lane l, unless it is singular or memory is short.
    pure subroutine keep_factors(this, m, n, l, a, at, norms, ipvt, r)
        type(first_factors), intent(out) :: this
        integer(ip), value :: m, n, l
        real(wp), intent(in) :: a(lanes, m + note_rows, n), norms(lanes, n), r(lanes, n, n)
        integer(ip), intent(in) :: at(n)
        integer(c_int), intent(in) :: ipvt(lanes, n)
        integer(ip) :: j
        integer :: stat

        allocate (this%reflectors(m, n), this%r(n, n), this%norms(n), this%ipvt(n), stat=stat)
        if (stat /= 0) return
        !GCC$ novector
        do j = 1, n
            if (r(l, j, j) == 0) return
            this%reflectors(j:, j) = a(l, j:m, at(j))
            this%r(:j, j) = r(l, :j, j)
            this%norms(j) = norms(l, j)
            this%ipvt(j) = ipvt(l, j)
        end do
        this%is_kept = .true.
    end subroutine keep_factors

    pure subroutine recall_norms(this, n, norms)
        type(first_factors), intent(in) :: this
        integer(ip), value :: n
        real(wp), intent(out) :: norms(lanes, n)
        integer(ip) :: j

        !GCC$ novector
        do j = 1, n
            norms(:, j) = this%norms(j)
        end do
    end subroutine recall_norms

    !> The results of `factor_lanes` for the right sides f, which are overwritten.
    pure subroutine recall_factors(this, m, n, f, ipvt, r, qtf)
        type(first_factors), intent(in) :: this
        integer(ip), value :: m, n
        real(wp), intent(inout) :: f(lanes, m)
        integer(c_int), intent(out) :: ipvt(lanes, n)
        real(wp), intent(out) :: r(lanes, n, n), qtf(lanes, n)
        integer(ip) :: i, j

        !GCC$ novector
        do j = 1, n
            ipvt(:, j) = this%ipvt(j)
            !GCC$ novector
            do i = 1, j
                r(:, i, j) = this%r(i, j)
            end do
        end do
        call reflect_sides(m, n, this%reflectors, f, qtf)
    end subroutine recall_factors

    !> Each reflection is applied on the way to the product with the next reflector.
    pure subroutine reflect_sides(m, n, v, f, qtf)
        integer(ip), value :: m, n
        real(wp), intent(in) :: v(m, n)
        real(wp), intent(inout) :: f(lanes, m)
        real(wp), intent(out) :: qtf(lanes, n)
        real(wp) :: dots(lanes), factors(lanes)
        integer(ip) :: i, j, l

        dots = 0
        !GCC$ novector
        do i = 1, m
            !GCC$ unroll 4
            do l = 1, lanes
                dots(l) = dots(l) + v(i, 1)*f(l, i)
            end do
        end do
        !GCC$ novector
        do j = 1, n
            !GCC$ unroll 4
            do l = 1, lanes
                factors(l) = dots(l)/v(j, j)
                qtf(l, j) = f(l, j) - factors(l)*v(j, j)
                dots(l) = 0
            end do
            if (j == n) exit
            !GCC$ novector
            do i = j + 1, m
                !GCC$ unroll 4
                do l = 1, lanes
                    f(l, i) = f(l, i) - factors(l)*v(i, j)
                    dots(l) = dots(l) + v(i, j + 1)*f(l, i)
                end do
            end do
        end do
    end subroutine reflect_sides

end module pm_first_factors
