!> Many fits on one thread. Each vector lane carries one fit, and takes the next curve when that
!> ends. The fits meet only to have their Jacobians factored, so none affects another's bits.
module pm_fit_batch
    use, intrinsic :: iso_c_binding, only: c_int, c_intptr_t, c_loc
    use pm_base, only: environment, ip, wp
    use pm_bounds, only: bounds_work, open_bounds_work
    use pm_curves, only: load_curve
    use pm_diagnosis, only: invalid_data, too_few_points
    use pm_fit_jobs, only: fit_job
    use pm_fit_results, only: conclude, refuse
    use pm_fits, only: begin_attempt, fit, open_fit, run_to_jacobian, take_factors
    use pm_lane_qr, only: factor_lanes, lane_storage, lanes
    use pm_models, only: evaluator, model, most_at_once, open_evaluator
    use pm_qr, only: factor_least_squares
    use pm_trust_region, only: finished
    use pm_verdicts, only: open_verdict, verdict
    implicit none(type, external)
    private
    public :: fit_curves

    !> Beyond this many elements in a Jacobian, four of them no longer fit the cache.
    integer(ip), parameter :: most_for_lanes = 12000
    integer(ip), parameter :: cache_line = 8  !! in elements

    type :: batch
        integer(ip) :: width  !! the lanes in use
        integer(ip) :: next = 0
        type(fit) :: fits(lanes)
        type(evaluator) :: source
        type(bounds_work) :: bounds
        type(verdict) :: errors
        real(wp), allocatable :: storage(:), r(:, :, :), qtf(:, :), column_norms(:, :)
        integer(c_int), allocatable :: ipvt(:, :)
        real(wp), pointer, contiguous :: interleaved(:), systems(:, :, :)  !! within storage
    end type batch

contains

    !> Returns nonzero, having done nothing, if there is not enough memory.
    integer(c_int) function fit_curves(env, given, job) result(stat) &
        bind(c, name="pm_fit_curves")
        type(environment), intent(in) :: env
        type(model), intent(in) :: given(most_at_once)
        type(fit_job), intent(in) :: job
        type(batch), target :: b
        logical :: waiting(lanes)
        integer(ip) :: l

        call open_batch(b, env, given, job, stat)
        if (stat /= 0) return
        waiting = .false.
        do
            do l = 1, b%width
                b%source%turn = l
                call advance(b, b%fits(l), job, waiting(l))
            end do
            if (.not. any(waiting)) exit
            call factor(b, job, waiting)
            do l = 1, b%width
                if (waiting(l)) call take_factors(b%fits(l), b%source, b%bounds)
            end do
        end do
    end function fit_curves

    subroutine open_batch(b, env, given, job, stat)
        type(batch), intent(inout), target :: b
        type(environment), intent(in) :: env
        type(model), intent(in) :: given(most_at_once)
        type(fit_job), intent(in) :: job
        integer, intent(out) :: stat
        integer(ip) :: j, l, n, first, shared

        ! Beside a Python model the lanes gain nothing, and its calls are easier to follow in turn.
        b%width = lanes
        if (job%count < 3 .or. job%m*job%n > most_for_lanes) b%width = 1
        if (given(1)%needs_gil /= 0) b%width = 1
        call open_evaluator(b%source, env, given, stat)
        do l = 1, b%width
            if (stat == 0) call open_fit(b%fits(l), job, b%source, stat)
        end do
        if (stat /= 0) return
        n = b%fits(1)%c%n
        shared = merge(lane_storage(job%m, n), 0_ip, b%width > 1)
        call open_verdict(b%errors, job%m, n, stat)
        if (stat == 0 .and. b%fits(1)%c%bounded) call open_bounds_work(b%bounds, n, stat)
        if (stat /= 0) return
        allocate (b%storage(cache_line + shared + job%m*(n + 1)*b%width), b%r(n, n, b%width), &
                  b%qtf(n, b%width), b%column_norms(n, b%width), b%ipvt(n, b%width), stat=stat)
        if (stat /= 0) return

        first = 1 + modulo(-transfer(c_loc(b%storage), 0_c_intptr_t)/8, cache_line)
        b%interleaved => b%storage(first:first + shared - 1)
        b%systems(1:job%m, 1:n + 1, 1:b%width) => b%storage(first + shared:)
        if (b%width > 1) b%storage(:) = 0
        do l = 1, b%width
            do j = 1, n
                b%ipvt(j, l) = int(j, c_int)
            end do
            b%fits(l)%system => b%systems(:, :, l)
            b%fits(l)%r => b%r(:, :, l)
            b%fits(l)%qtf => b%qtf(:, l)
            b%fits(l)%column_norms => b%column_norms(:, l)
            b%fits(l)%ipvt => b%ipvt(:, l)
        end do
    end subroutine open_batch

    !> Run one lane until it has a Jacobian `waiting`, or no curve is left for it.
    subroutine advance(b, this, job, waiting)
        type(batch), intent(inout), target :: b
        type(fit), intent(inout), target :: this
        type(fit_job), intent(in) :: job
        logical, intent(out) :: waiting
        logical :: usable, try_again

        do
            if (this%attempt == 0) then
                waiting = .false.
                if (b%next == job%count .or. b%source%cancelled) return
                call load_curve(this%c, job, b%next, usable)
                b%next = b%next + 1
                if (.not. usable .or. this%c%points < max(this%c%n, 1_ip)) then
                    call refuse(this%c, job, merge(too_few_points, invalid_data, usable))
                    cycle
                end if
                call begin_attempt(this, job, b%source)
            end if
            call run_to_jacobian(this, job, b%source, b%bounds)
            waiting = this%state%at%request /= finished
            if (waiting) return
            call conclude(this, job, b%source, b%errors, try_again)
            if (try_again) then
                call begin_attempt(this, job, b%source)
            else
                this%attempt = 0
            end if
        end do
    end subroutine advance

    subroutine factor(b, job, waiting)
        type(batch), intent(inout), target :: b
        type(fit_job), intent(in) :: job
        logical, intent(in) :: waiting(lanes)
        logical :: factored(lanes)
        integer(ip) :: j, l, n

        n = b%fits(1)%c%n
        factored = .false.
        if (count(waiting) > 1) then
            call factor_lanes(b%source%env%epsilon, job%m, n, b%systems, b%interleaved, b%ipvt, &
                              b%r, b%qtf, b%column_norms, factored)
        end if
        do l = 1, b%width
            if (factored(l) .or. .not. waiting(l)) cycle
            associate (this => b%fits(l))
                call factor_least_squares(b%source%env, this%c%points, n, this%system(:, :n), &
                                          job%m, this%system(:, n + 1), this%ipvt, &
                                          this%column_norms, this%work1, this%work2)
                do j = 1, n
                    this%r(:j, j) = this%system(:j, j)
                    this%qtf(j) = this%system(j, n + 1)
                end do
            end associate
        end do
    end subroutine factor

end module pm_fit_batch
