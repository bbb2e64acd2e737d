!> Many fits on one thread.
!>
!> A fit passes through three crews, so that the lanes of each mostly want the same thing. The
!> starters take curves from their starts to their first trial points. The runners iterate. The
!> closers try the steps that look like being the last, after which no Jacobian is wanted.
module pm_fit_batch
    use, intrinsic :: iso_c_binding, only: c_associated, c_int
    use pm_base, only: before_cache_line, cache_line, environment, ip, wp
    use pm_bounds, only: bounds_work, open_bounds_work
    use pm_crew_jacobians, only: run_to_jacobians
    use pm_crew_steps, only: choose_trials
    use pm_crews, only: crew, crew_work, hand_back, open_crew, open_crew_work
    use pm_curves, only: load_curve
    use pm_diagnosis, only: invalid_data, too_few_points
    use pm_fit_jobs, only: fit_job
    use pm_fit_results, only: conclude, refuse
    use pm_fits, only: fit, open_fit, return_to_x, run_alone
    use pm_lane_curves, only: open_lane_curves, seat_curve
    use pm_lane_models, only: close_lane_model, is_open, lane_model, open_lane_model
    use pm_lane_norms, only: lanes
    use pm_lane_qr, only: most_unknowns
    use pm_levenberg_marquardt, only: lm_is_closing
    use pm_models, only: evaluator, model, most_at_once, open_evaluator, turn_to
    use pm_trust_region, only: finished
    use pm_verdicts, only: open_verdict, verdict
    implicit none(type, external)
    private
    public :: fit_curves

    !> Beyond this many elements in a Jacobian, one for each lane no longer fits the cache.
    integer(ip), parameter :: most_for_lanes = 12000

    type :: batch
        integer(ip) :: next = 0
        type(evaluator) :: source
        type(bounds_work) :: bounds
        type(verdict) :: verdict
        real(wp), allocatable :: storage(:)  !! for the `system` that all fits share
        type(fit), allocatable :: fits(:)    !! one whose `attempt` is 0 has no curve
        type(lane_model) :: models(3)        !! for each crew, or the first for all
        type(crew) :: starters, runners, closers
        type(crew_work) :: work
    end type batch

contains

    !> Returns nonzero, having done nothing, if there is not enough memory.
    integer(c_int) function fit_curves(env, given, job) result(stat) &
        bind(c, name="pm_fit_curves")
        type(environment), intent(in) :: env
        type(model), intent(in) :: given(most_at_once)
        type(fit_job), intent(in) :: job
        type(batch), target :: b
        integer :: k

        call open_batch(b, env, given, job, stat)
        if (stat /= 0) return
        if (.not. suits_lanes(given(1), job, b%fits(1)%c%n)) then
            call fit_in_turn(b, job)
            return
        end if
        call open_crews(b, given(1), job, stat)
        if (stat == 0) call fit_in_lanes(b, job)
        do k = 1, size(b%models)
            call close_lane_model(b%models(k))
        end do
    end function fit_curves

    !> Beside a Python model the lanes gain nothing, and its calls are easier to follow in turn.
    pure logical function suits_lanes(given, job, n)
        type(model), intent(in) :: given
        type(fit_job), intent(in) :: job
        integer(ip), value :: n

        suits_lanes = job%count > lanes/2 .and. n >= 1 .and. n <= most_unknowns .and. &
            job%m*n <= most_for_lanes .and. given%needs_gil == 0 .and. &
            .not. c_associated(job%whitener)
    end function suits_lanes

    subroutine open_batch(b, env, given, job, stat)
        type(batch), intent(inout), target :: b
        type(environment), intent(in) :: env
        type(model), intent(in) :: given(most_at_once)
        type(fit_job), intent(in) :: job
        integer, intent(out) :: stat
        integer(ip) :: n

        allocate (b%fits(max(1_ip, min(3*lanes, job%count))), stat=stat)
        if (stat == 0) call open_evaluator(b%source, env, given, stat)
        if (stat == 0) call open_fit(b%fits(1), job, b%source, stat)
        if (stat /= 0) return
        n = b%fits(1)%c%n
        call open_verdict(b%verdict, job%m, n, stat)
        if (stat == 0 .and. b%fits(1)%c%bounded) call open_bounds_work(b%bounds, n, stat)
        if (stat == 0) allocate (b%storage(cache_line + job%m*(n + 1)), stat=stat)
        if (stat /= 0) return
        b%fits(1)%system(1:job%m, 1:n + 1) => b%storage(1 + before_cache_line(b%storage(1)):)
    end subroutine open_batch

    subroutine open_crews(b, given, job, stat)
        type(batch), intent(inout), target :: b
        type(model), intent(in) :: given
        type(fit_job), intent(in) :: job
        integer, intent(out) :: stat
        integer(ip) :: k, n, own(3)
        logical :: shared

        n = b%fits(1)%c%n
        b%starters%is_starting = .true.
        shared = given%count < 0
        own = merge(1, [1, 2, 3], shared)
        do k = 1, own(3)
            call open_lane_model(b%models(k), given, lanes)
        end do
        call open_crew_work(b%work, job%m, n, stat)
        if (stat == 0) call open_crew(b%starters, n, stat)
        if (stat == 0) call open_crew(b%runners, n, stat)
        if (stat == 0) call open_crew(b%closers, n, stat)
        if (stat == 0 .and. all(is_open(b%models(:own(3))))) then
            call open_lane_curves(b%starters%curves, b%models(1), shared, job, n, .true., &
                                  b%work%f, stat)
            if (stat /= 0) return
            call open_lane_curves(b%runners%curves, b%models(own(2)), shared, job, n, .false., &
                                  b%work%f, stat)
            if (stat /= 0) return
            call open_lane_curves(b%closers%curves, b%models(own(3)), shared, job, n, .false., &
                                  b%work%f, stat)
        end if
        do k = 2, size(b%fits, kind=ip)
            if (stat == 0) call open_fit(b%fits(k), job, b%source, stat)
            b%fits(k)%system => b%fits(1)%system
        end do
    end subroutine open_crews

    subroutine fit_in_turn(b, job)
        type(batch), intent(inout), target :: b
        type(fit_job), intent(in) :: job

        do while (has_curve(b, b%fits(1), job))
            call run_alone(b%fits(1), job, b%source, b%bounds)
            call end_attempt(b, b%fits(1), job)
        end do
    end subroutine fit_in_turn

    subroutine fit_in_lanes(b, job)
        type(batch), intent(inout), target :: b
        type(fit_job), intent(in) :: job
        integer(ip) :: l

        do
            do l = 1, lanes
                if (.not. associated(b%runners%seats(l)%fit)) call take_started(b, job, l)
            end do
            if (seated(b%runners) > 0) then
                call take_turn(b, b%runners, job)
                if (is_open(b%closers%curves%model)) call hand_to_closers(b, job)
            else if (seated(b%closers) > 0) then
                call take_turn(b, b%closers, job)
            else
                exit
            end if
        end do
    end subroutine fit_in_lanes

    pure integer(ip) function seated(those)
        type(crew), intent(in) :: those
        integer(ip) :: l

        seated = 0
        do l = 1, lanes
            if (associated(those%seats(l)%fit)) seated = seated + 1
        end do
    end function seated

    !> The closers take their turn whenever they are all there.
    subroutine hand_to_closers(b, job)
        type(batch), intent(inout), target :: b
        type(fit_job), intent(in) :: job
        integer(ip) :: k, l

        do l = 1, lanes
            if (.not. associated(b%runners%seats(l)%fit)) cycle
            if (.not. lm_is_closing(b%runners%seats(l)%fit%state, job%options)) cycle
            k = 1
            do while (associated(b%closers%seats(k)%fit))
                k = k + 1
            end do
            call change_seats(b%runners, l, b%closers, k, job)
            do while (seated(b%closers) == lanes)
                call take_turn(b, b%closers, job)
            end do
        end do
    end subroutine hand_to_closers

    !> Move a fit from the starters to lane l of the runners, unless no work is left.
    subroutine take_started(b, job, l)
        type(batch), intent(inout), target :: b
        type(fit_job), intent(in) :: job
        integer(ip), value :: l
        integer(ip) :: k

        do
            do k = 1, lanes
                if (.not. associated(b%starters%seats(k)%fit)) cycle
                call change_seats(b%starters, k, b%runners, l, job)
                return
            end do
            call seat_starters(b, job)
            if (seated(b%starters) == 0) return
            call take_turn(b, b%starters, job)
        end do
    end subroutine take_started

    !> Fill the empty crew from the fits that have no seat: with new curves, or other attempts.
    subroutine seat_starters(b, job)
        type(batch), intent(inout), target :: b
        type(fit_job), intent(in) :: job
        integer(ip) :: k, taken

        taken = 0
        do k = 1, size(b%fits, kind=ip)
            if (b%fits(k)%is_seated) cycle
            if (.not. has_curve(b, b%fits(k), job)) cycle
            taken = taken + 1
            call take_seat(b%starters, taken, b%fits(k), job)
            if (taken == lanes) exit
        end do
    end subroutine seat_starters

    subroutine take_seat(those, l, this, job)
        type(crew), intent(inout) :: those
        integer(ip), value :: l
        type(fit), intent(inout), target :: this
        type(fit_job), intent(in) :: job

        those%seats(l)%fit => this
        this%is_seated = .true.
        if (is_open(those%curves%model)) call seat_curve(those%curves, l, this%c, job)
    end subroutine take_seat

    subroutine change_seats(from, k, to, l, job)
        type(crew), intent(inout) :: from, to
        integer(ip), value :: k, l
        type(fit_job), intent(in) :: job

        call hand_back(from, k)
        call take_seat(to, l, from%seats(k)%fit, job)
        from%seats(k)%fit => null()
    end subroutine change_seats

    !> Take each fit of a crew on to its next trial point, and let go of those that finish.
    subroutine take_turn(b, those, job)
        type(batch), intent(inout), target :: b
        type(crew), intent(inout), target :: those
        type(fit_job), intent(in) :: job
        type(fit), pointer :: this
        integer(ip) :: l, points(lanes)

        call run_to_jacobians(those, job, b%source, b%work, b%bounds, points)
        call choose_trials(those, b%source, b%work, b%bounds, points)
        do l = 1, lanes
            this => those%seats(l)%fit
            if (.not. associated(this)) cycle
            if (this%state%at%request /= finished) cycle
            call hand_back(those, l)
            call turn_to(b%source, l)
            if (.not. those%has_residual(l)) call return_to_x(this, b%source)
            call end_attempt(b, this, job)
            this%is_seated = .false.
            those%seats(l)%fit => null()
        end do
    end subroutine take_turn

    !> Whether a fit has an attempt to make, at its own curve or at the next that can be fitted.
    logical function has_curve(b, this, job)
        type(batch), intent(inout) :: b
        type(fit), intent(inout), target :: this
        type(fit_job), intent(in) :: job
        logical :: usable

        has_curve = this%attempt > 0
        do while (.not. (has_curve .or. b%next == job%count .or. b%source%cancelled))
            call load_curve(this%c, job, b%next, usable)
            b%next = b%next + 1
            has_curve = usable .and. this%c%points >= max(this%c%n, 1_ip)
            if (.not. has_curve) then
                call refuse(this%c, job, merge(too_few_points, invalid_data, usable))
            end if
        end do
    end function has_curve

    subroutine end_attempt(b, this, job)
        type(batch), intent(inout) :: b
        type(fit), intent(inout), target :: this
        type(fit_job), intent(in) :: job
        logical :: try_again

        call conclude(this, job, b%source, b%verdict, try_again)
        if (.not. try_again) this%attempt = 0
    end subroutine end_attempt

end module pm_fit_batch
