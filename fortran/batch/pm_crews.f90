!> A crew is a fit in each lane. They take each iteration together, from the model to the step,
!> but each `fit` keeps its own state and takes its own decisions, so none affects another's bits.
module pm_crews
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: before_cache_line, cache_line, ip, wp
    use pm_first_factors, only: first_factors
    use pm_fits, only: fit
    use pm_lane_curves, only: lane_curves
    use pm_lane_norms, only: lanes
    use pm_lane_qr, only: note_rows
    implicit none(type, external)
    private
    public :: seat, crew, crew_work, open_crew, open_crew_work, hand_back

    type :: seat
        type(fit), pointer :: fit => null()
    end type seat

    type :: crew
        logical :: is_starting = .false.  !! whether its fits are at their starts, not at trials
        type(seat) :: seats(lanes)
        type(lane_curves) :: curves
        type(first_factors) :: first
        logical :: has_residual(lanes)  !! whether a fit that has finished holds the one at its x
        real(wp), allocatable :: r(:, :, :), qtf(:, :)  !! the last factors, in pivoted order
        integer(c_int), allocatable :: ipvt(:, :)
        !> Whether a fit lacks its own copy of them. Most are replaced before one is needed.
        logical :: owes_factors(lanes) = .false.
    end type crew

    !> What a crew needs only during its turn.
    type :: crew_work
        integer(ip) :: m, n
        real(wp), pointer, contiguous :: a(:, :, :)  !! as for `factor_lanes`
        real(wp), pointer, contiguous :: f(:, :)     !! the right side in `a`: the residuals
        real(wp), pointer, contiguous :: norms(:, :), scratch(:)
        real(wp), allocatable :: storage(:)
    end type crew_work

contains

    subroutine open_crew_work(w, m, n, stat)
        type(crew_work), intent(out), target :: w
        integer(ip), value :: m, n
        integer, intent(out) :: stat
        integer(ip) :: at, rows

        w%m = m
        w%n = n
        rows = m + note_rows
        allocate (w%storage(cache_line + lanes*(rows*(n + 2) + n*(2*n + 3))), source=1.0_wp, &
                  stat=stat)
        if (stat /= 0) return
        at = 1 + before_cache_line(w%storage(1))
        w%a(1:lanes, 1:rows, 1:n + 2) => w%storage(at:)
        w%f(1:lanes, 1:m) => w%storage(at + lanes*rows*n:)
        at = at + size(w%a, kind=ip)
        w%norms(1:lanes, 1:n) => w%storage(at:)
        w%scratch => w%storage(at + lanes*n:)
    end subroutine open_crew_work

    subroutine open_crew(this, n, stat)
        type(crew), intent(inout) :: this
        integer(ip), value :: n
        integer, intent(out) :: stat

        allocate (this%r(lanes, n, n), this%qtf(lanes, n), source=1.0_wp, stat=stat)
        if (stat == 0) allocate (this%ipvt(lanes, n), source=1_c_int, stat=stat)
    end subroutine open_crew

    !> Give the fit in lane l its factors, before it works alone or leaves its seat.
    subroutine hand_back(this, l)
        type(crew), intent(inout) :: this
        integer(ip), value :: l

        if (.not. this%owes_factors(l)) return
        this%owes_factors(l) = .false.
        associate (f => this%seats(l)%fit)
            call get_factors(f%c%n, l, this%r, this%qtf, this%ipvt, f%r, f%qtf, f%ipvt)
        end associate
    end subroutine hand_back

    pure subroutine get_factors(n, l, r, qtf, ipvt, own_r, own_qtf, own_ipvt)
        integer(ip), value :: n, l
        real(wp), intent(in) :: r(lanes, n, n), qtf(lanes, n)
        integer(c_int), intent(in) :: ipvt(lanes, n)
        real(wp), intent(inout) :: own_r(n, n)
        real(wp), intent(out) :: own_qtf(n)
        integer(c_int), intent(out) :: own_ipvt(n)
        integer(ip) :: i, j

        !GCC$ novector
        do j = 1, n
            own_qtf(j) = qtf(l, j)
            own_ipvt(j) = ipvt(l, j)
            !GCC$ novector
            do i = 1, j
                own_r(i, j) = r(l, i, j)
            end do
        end do
    end subroutine get_factors

end module pm_crews
