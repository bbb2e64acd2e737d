!> One round of the search for a better point than the fit has. If there is none, the round says
!> whether the point is a minimum.
!>
!> The cost is the judge. Derivatives settle the usual case, and finite moves the rest: a kink or a
!> turning point, where the offset is large at a true minimum, and a plateau, where it is small.
!> Where a parameter is undetermined only at this point, the data are blamed only if the curve
!> follows them, which leaves no pattern in the residuals.
module pm_refinement
    use pm_base, only: ip, wp
    use pm_curves, only: natural_size
    use pm_dependence, only: find_fold, is_redundant
    use pm_descents, only: descend, descent, follow_edge, move_to, open_descent, touches_zero
    use pm_diagnosis, only: has_collapsed, vanished
    use pm_differences, only: difference_step
    use pm_fit_jobs, only: fit_job, poisson_loss
    use pm_fits, only: fit
    use pm_models, only: evaluator
    use pm_products, only: dot
    use pm_scans, only: act_together, downhill, enclosed, inert, is_silenced, is_straight, &
        profile, scan_parameter, shelf, walled
    use pm_tangents, only: least_change, norm_at, sharpen, tangent
    use pm_thresholds, only: allowed_offset, default_tolerance, is_gain
    use pm_trust_region, only: region
    implicit none(type, external)
    private
    public :: refinement, open_refinement, seek_better_point, go_back, is_weak

    !> What a round finds.
    integer, parameter, public :: minimum = 0, better_point = 1, plateau = 2, dead_end = 3, &
        no_budget = 4, new_sizes = 5
    integer, parameter :: nothing_yet = -1

    type :: refinement
        integer :: finding
        logical :: misfit                     !! whether the residuals are plainly not noise
        logical :: may_restart                !! see `restart`; the caller sets it for a new fit
        logical :: on_edge                    !! whether `follow_zero` has found the optimum
        logical :: touching                   !! whether a Poisson model rests on zero
        logical, allocatable :: stranded(:)   !! the parameters on a plateau
        type(descent) :: d
        ! Where the round began.
        real(wp), allocatable :: x(:), f(:)
        type(region) :: at
        real(wp) :: unit                      !! see `least_change`
    end type refinement

contains

    subroutine open_refinement(s, m, n, stat)
        type(refinement), intent(out) :: s
        integer(ip), value :: m, n
        integer, intent(out) :: stat

        allocate (s%stranded(n), s%x(n), s%f(m), stat=stat)
        if (stat == 0) call open_descent(s%d, n, stat)
    end subroutine open_refinement

    !> Whether a parameter's variance so dwarfs its value that the linear model says nothing.
    pure logical function is_weak(this, j, variance)
        type(fit), intent(in) :: this
        integer(ip), intent(in) :: j
        real(wp), intent(in) :: variance

        is_weak = variance > (30*max(abs(this%x(j)), abs(this%c%start(j))))**2
    end function is_weak

    !> The tangent must be current. The fit moves, and is charged for evaluations, only if the
    !> finding is `better_point`.
    subroutine seek_better_point(this, job, source, t, s)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        type(refinement), intent(inout) :: s
        logical :: stalled, lost(this%c%n)

        s%x(:) = this%x
        s%f(:this%c%points) = this%f(:this%c%points, this%current)
        s%at = this%state%at
        s%unit = least_change(t)
        s%d%reach(:) = huge(1.0_wp)
        s%d%exhausted = .false.
        s%stranded(:) = .false.
        s%touching = .false.
        s%misfit = t%pattern > min(max(3/sqrt(real(this%c%points, wp)), 0.3_wp), 0.7_wp)
        ! So it is if they exceed the data, even as the patternless rounding error of huge terms.
        if (job%loss /= poisson_loss .and. this%c%size > 0) then
            s%misfit = s%misfit .or. s%at%fnorm > 100*this%c%size
        end if
        s%finding = minimum
        if (s%at%fnorm <= t%rounding) return
        if (fits_zeros(this, job, source, t)) return

        s%finding = nothing_yet
        if (s%may_restart) call restart(this, job, source, t, s)
        ! With nothing to go by, the iteration stops wherever it is.
        if (s%finding == nothing_yet .and. all(t%dead) .and. any(this%c%lower < this%c%upper)) then
            s%stranded(:) = .true.
            s%finding = plateau
        end if
        if (s%finding == nothing_yet) call follow_zero(this, job, source, t, s)
        lost = t%qr%dependent .and. s%misfit
        if (any(lost)) lost = lost .and. is_flat(this)
        stalled = .false.
        if (s%finding == nothing_yet) call follow_slope(this, job, source, t, s, stalled)
        if (s%finding == nothing_yet) call scan_doubtful(this, job, source, t, s, stalled)
        if (s%finding == nothing_yet .and. stalled) call edge_along(this, job, source, t, s)
        if (s%finding == nothing_yet .and. any(s%stranded)) s%finding = plateau
        if (s%finding == nothing_yet) call explain_dependence(this, job, source, t, s, stalled)
        if (s%finding /= nothing_yet) return
        s%stranded(:) = lost
        s%finding = merge(plateau, minimum, any(lost))
    end subroutine seek_better_point

    !> Whether the curve has none of the data's shape. That the data leave its parameters open is
    !> then no fault of theirs.
    pure logical function is_flat(this)
        type(fit), intent(in) :: this
        real(wp) :: value, low, high
        integer(ip) :: i

        low = huge(low)
        high = -huge(high)
        associate (c => this%c, y => this%c%y(:this%c%points))
            do i = 1, c%points
                value = this%f(i, this%current)/c%weights(i) + c%target(i)
                low = min(low, value)
                high = max(high, value)
            end do
            is_flat = high - low < 1.0e-3_wp*(maxval(y) - minval(y))
        end associate
    end function is_flat

    !> Whether the data are all zero, and the residual is only what rounding has left of amplitudes
    !> that belong at zero. Each further step would shrink it, to no purpose.
    logical function fits_zeros(this, job, source, t)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t

        fits_zeros = this%c%size == 0 .and. this%state%at%fnorm <= vanished(this%start_norm)
        if (.not. fits_zeros) return
        associate (c => this%c, x => this%trial_x)
            x = merge(0.0_wp, this%x, has_collapsed(c%start, this%x) .or. c%start == 0)
            x = min(max(x, c%lower), c%upper)
            fits_zeros = norm_at(c, job, source, t, x) == 0
        end associate
    end function fits_zeros

    !> Return to where the round began.
    subroutine go_back(this, t, s)
        type(fit), intent(inout) :: this
        type(tangent), intent(inout) :: t
        type(refinement), intent(in) :: s

        if (any(this%x /= s%x)) t%current = .false.
        this%x(:) = s%x
        this%f(:this%c%points, this%current) = s%f(:this%c%points)
        this%state%at = s%at
    end subroutine go_back

    !> After a try: keep the point if it is better, and otherwise go back.
    subroutine take_stock(this, job, source, t, s)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        type(refinement), intent(inout) :: s

        if (is_gain(s%at%fnorm, this%state%at%fnorm, s%unit)) then
            s%finding = better_point
            return
        end if
        call go_back(this, t, s)
        call sharpen(this, job, source, t)
        if (t%code < 0 .or. .not. t%finite) s%finding = dead_end
    end subroutine take_stock

    !> If MINPACK's difference steps were too long for the model, as for a time stamp, it may have
    !> been led anywhere. So its run is made again from the start, once.
    subroutine restart(this, job, source, t, s)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        type(refinement), intent(inout) :: s

        s%may_restart = .false.
        if (all(this%x == this%c%start)) return
        if (.not. (steps_too_long() .or. any(t%dead .or. t%qr%dependent))) then
            if (is_stationary(this, job, t)) return
        end if
        call move_to(this, job, source, t, this%c%start)
        t%probes%step = 0
        call sharpen(this, job, source, t)
        if (t%code >= 0 .and. steps_too_long()) then
            call descend(this, job, source, t, s%d)
        else
            call go_back(this, t, s)
        end if
        t%probes%step = 0
        call take_stock(this, job, source, t, s)

    contains

        pure logical function steps_too_long()
            steps_too_long = any(difference_step(this%x, this%relative) > t%probes%step .and. &
                                 .not. t%dead)
        end function steps_too_long

    end subroutine restart

    !> Where a Poisson model rests on zero, the offset cannot judge, so the edge is followed.
    subroutine follow_zero(this, job, source, t, s)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        type(refinement), intent(inout) :: s

        s%touching = touches_zero(this, job, t)
        if (.not. s%touching) then
            s%on_edge = .false.
            return
        end if
        if (.not. s%on_edge) then
            call follow_edge(this, job, source, t, s%d)
            s%on_edge = s%d%arrived .and. .not. any(t%dead .or. t%qr%dependent)
            call take_stock(this, job, source, t, s)
        end if
        if (s%finding == nothing_yet .and. s%on_edge) s%finding = minimum
    end subroutine follow_zero

    logical function is_stationary(this, job, t)
        type(fit), intent(in) :: this
        type(fit_job), intent(in) :: job
        type(tangent), intent(in) :: t
        real(wp) :: slope
        integer(ip) :: k

        is_stationary = t%offset <= &
            allowed_offset(job, t%noise, t%size, t%rounding, this%state%at%fnorm)
        if (is_stationary .or. job%options%gtol <= default_tolerance) return
        do k = 1, t%qr%rank
            slope = abs(dot(k, t%qr%r(1, k), t%qr%qtf))
            if (.not. slope <= 2*job%options%gtol*this%state%at%fnorm) return
        end do
        is_stationary = .true.
    end function is_stationary

    !> Descend if the offset is large. If exact derivatives lead nowhere they may be wrong, so
    !> differences are tried too.
    subroutine follow_slope(this, job, source, t, s, stalled)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        type(refinement), intent(inout) :: s
        logical, intent(out) :: stalled  !! the offset is large, yet no step helps
        integer(ip) :: rank
        logical :: doubted

        doubted = .false.
        do
            stalled = .not. is_stationary(this, job, t)
            if (.not. stalled) return
            rank = t%qr%rank
            call descend(this, job, source, t, s%d)
            stalled = .not. (s%d%arrived .and. t%qr%rank == rank)
            call take_stock(this, job, source, t, s)
            if (s%finding /= nothing_yet) return
            if (t%offset <= 100*t%rounding) stalled = .false.
            if (stalled .and. s%d%exhausted) s%finding = no_budget
            if (s%d%exhausted .or. .not. stalled .or. .not. (t%exact .or. doubted)) return
            doubted = .not. doubted
            t%exact = .not. doubted
            t%current = .false.
            call take_stock(this, job, source, t, s)
            if (s%finding /= nothing_yet .or. .not. doubted) return
        end do
    end subroutine follow_slope

    !> Make finite moves of each parameter whose column cannot be taken at its word.
    subroutine scan_doubtful(this, job, source, t, s, stalled)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        type(refinement), intent(inout) :: s
        logical, value :: stalled
        type(profile) :: found
        logical :: idle(this%c%n), dormant(this%c%n), blocked
        real(wp) :: x(this%c%n)
        integer(ip) :: j

        idle = .false.
        dormant = .false.
        blocked = .false.
        x = this%x
        do j = 1, this%c%n
            if (.not. (stalled .or. t%dead(j) .or. any(t%qr%dependent))) then
                if (t%qr%norms(j) == 0) cycle
                if (.not. is_weak(this, j, (t%noise/t%qr%norms(j))**2*t%qr%cov(j, j))) cycle
            end if
            call scan_parameter(this, job, source, t, j, found)
            if (found%shape == downhill) then
                x(j) = found%best
                call move_to(this, job, source, t, x)
                this%state%at%nfev = this%state%at%nfev + 1
                call take_stock(this, job, source, t, s)
                if (s%finding /= nothing_yet) return
                x = this%x
            end if
            if (is_undersized(this, job, source, t, j, found)) then
                this%c%found_sizes(j) = 1000*found%reach
                t%probes(j)%step = found%reach
                t%current = .false.
                s%finding = new_sizes
                return
            end if
            s%d%reach(j) = found%reach
            idle(j) = found%shape == inert .and. t%dead(j)
            dormant(j) = found%shape /= inert .and. t%dead(j)
            s%stranded(j) = found%shape == shelf .or. (found%shape == walled .and. t%dead(j))
            if (s%misfit .and. dormant(j) .and. .not. s%stranded(j)) then
                s%stranded(j) = is_straight(this, job, source, t, j, found%reach)
            end if
            if (s%misfit .and. idle(j) .and. any(t%on_bound)) then
                s%stranded(j) = is_silenced(this, job, source, t, j)
            end if
            blocked = blocked .or. (found%shape == walled .and. stalled)
        end do

        if (count(idle) > 1 .and. .not. any(s%stranded)) then
            if (act_together(this, job, source, t, idle)) s%stranded(:) = idle
            ! A bound may have switched off their term, or the curve be stuck on an asymptote.
            if (s%misfit .and. (any(t%on_bound) .or. count(.not. idle) == 1)) s%stranded(:) = idle
        end if
        ! A parameter may be idle only because another, which could act, lies dormant.
        if (any(idle)) s%stranded(:) = s%stranded .or. dormant
        if (s%misfit .and. is_blurred(this, t)) then
            s%stranded(:) = s%stranded .or. dormant .or. t%qr%dependent
        end if
        if (any(s%stranded)) s%stranded(:) = s%stranded .or. idle
        if (blocked .and. .not. any(s%stranded)) then
            call edge_along(this, job, source, t, s)
            if (s%finding == nothing_yet) s%finding = dead_end
        end if
    end subroutine scan_doubtful

    !> Whether a column is dead only because its parameter was taken to be far smaller than it can
    !> be, like an offset that starts at 0 under data of 1e12.
    logical function is_undersized(this, job, source, t, j, found)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        integer(ip), value :: j
        type(profile), intent(in) :: found

        is_undersized = t%dead(j) .and. found%shape == enclosed .and. this%c%found_sizes(j) == 0
        if (is_undersized) is_undersized = found%reach > natural_size(this%c, j, this%x(j))/1000
        if (is_undersized) is_undersized = found%reach < sqrt(huge(1.0_wp))
        if (is_undersized) is_undersized = is_straight(this, job, source, t, j, found%reach)
    end function is_undersized

    !> Whether rounding error may hide what a column does: it is coarse, or terms cancel.
    pure logical function is_blurred(this, t)
        type(fit), intent(in) :: this
        type(tangent), intent(in) :: t

        is_blurred = sum(t%qr%norms*abs(this%x)) > 1.0e5_wp*t%size .or. &
            any(t%qr%dependent .and. t%errors > 1.0e3_wp*t%how%precision**(2/3.0_wp))
    end function is_blurred

    !> One parameter at a kink or on a plateau can stall the others. Restrain all by their reach,
    !> and then freeze each in turn.
    subroutine edge_along(this, job, source, t, s)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        type(refinement), intent(inout) :: s
        integer(ip) :: j

        call descend(this, job, source, t, s%d)
        do j = 1, this%c%n
            if (is_gain(s%at%fnorm, this%state%at%fnorm, s%unit)) exit
            call go_back(this, t, s)
            t%frozen(j) = .true.
            t%current = .false.
            call descend(this, job, source, t, s%d)
            t%frozen(j) = .false.
            t%current = .false.
        end do
        call take_stock(this, job, source, t, s)
    end subroutine edge_along

    !> Columns that depend on one another, or nearly so in a stall, belong to a redundant model, a
    !> fold or a run-off. A fold may be a saddle, so the descent is tried from either side of it.
    subroutine explain_dependence(this, job, source, t, s, stalled)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        type(refinement), intent(inout) :: s
        logical, value :: stalled
        real(wp), parameter :: inflated = 1.0e4_wp, kicks(*) = [-20, 20, -400, 400]
        logical :: involved(this%c%n)
        real(wp) :: x(this%c%n)
        integer(ip) :: j
        integer :: k

        do j = 1, this%c%n
            involved(j) = t%qr%dependent(j) .or. (stalled .and. t%qr%cov(j, j) > inflated)
        end do
        if (.not. any(involved)) return
        s%stranded(:) = involved
        if (is_redundant(this, job, source, t, involved, s%d%reach, s%misfit)) then
            s%stranded(:) = .false.
            return
        end if
        j = find_fold(this, job, source, t, involved, s%d%reach)
        s%finding = merge(plateau, nothing_yet, j == 0)
        if (j == 0) return
        do k = 1, merge(4, 2, s%misfit)
            x = this%x
            x(j) = min(max(x(j) + kicks(k)*s%d%reach(j), this%c%lower(j)), this%c%upper(j))
            call move_to(this, job, source, t, x)
            call descend(this, job, source, t, s%d)
            call take_stock(this, job, source, t, s)
            if (s%finding /= nothing_yet) return
        end do
        if (s%misfit) s%finding = plateau
    end subroutine explain_dependence

end module pm_refinement
