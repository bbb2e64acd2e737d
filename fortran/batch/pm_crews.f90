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
    public :: seat, crew, crew_work, open_crew_work

    type :: seat
        type(fit), pointer :: fit => null()
    end type seat

    type :: crew
        logical :: is_starting = .false.  !! whether its fits are at their starts, not at trials
        type(seat) :: seats(lanes)
        type(lane_curves) :: curves
        type(first_factors) :: first
        logical :: has_residual(lanes)  !! whether a fit that has finished holds the one at its x
    end type crew

    !> What a crew needs only during its turn. Vectors of n are in pivoted order, but `norms`.
    type :: crew_work
        integer(ip) :: m, n
        real(wp), pointer, contiguous :: a(:, :, :)  !! as for `factor_lanes`
        real(wp), pointer, contiguous :: f(:, :)     !! the right side in `a`: the residuals
        real(wp), pointer, contiguous :: r(:, :, :), qtf(:, :), norms(:, :), scratch(:)
        integer(c_int), allocatable :: ipvt(:, :)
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
        allocate (w%storage(cache_line + lanes*(rows*(n + 2) + n*(3*n + 4))), source=1.0_wp, &
                  stat=stat)
        if (stat == 0) allocate (w%ipvt(lanes, n), source=1_c_int, stat=stat)
        if (stat /= 0) return
        at = 1 + before_cache_line(w%storage(1))
        w%a(1:lanes, 1:rows, 1:n + 2) => w%storage(at:)
        w%f(1:lanes, 1:m) => w%storage(at + lanes*rows*n:)
        at = at + size(w%a, kind=ip)
        w%r(1:lanes, 1:n, 1:n) => w%storage(at:)
        at = at + size(w%r, kind=ip)
        w%qtf(1:lanes, 1:n) => w%storage(at:)
        w%norms(1:lanes, 1:n) => w%storage(at + lanes*n:)
        w%scratch => w%storage(at + 2*lanes*n:)
    end subroutine open_crew_work

end module pm_crews
