!> The second half of a crew's turn: from the Jacobians to each fit's next trial point.
module pm_crew_steps
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: ip, wp
    use pm_bounds, only: bounds_work
    use pm_crews, only: crew, crew_work, hand_back, seat
    use pm_first_factors, only: keep_factors, recall_factors
    use pm_fits, only: hold, keep_in_box
    use pm_lane_models, only: is_open
    use pm_lane_norms, only: lanes
    use pm_lane_qr, only: factor_lanes, most_unknowns
    use pm_lane_steps, only: choose_steps, largest_cosines
    use pm_levenberg_marquardt, only: lm_predict, lm_take_gradient
    use pm_models, only: evaluator
    use pm_trust_region, only: finished, wants_jacobian, wants_trial
    implicit none(type, external)
    private
    public :: choose_trials

contains

    subroutine choose_trials(this, source, w, bounds, points)
        type(crew), intent(inout) :: this
        type(evaluator), intent(in) :: source
        type(crew_work), intent(inout) :: w
        type(bounds_work), intent(inout) :: bounds
        integer(ip), intent(in) :: points(lanes)  !! as `run_to_jacobians` left them
        logical :: is_current(lanes)              !! whether the lane has new factors
        integer(ip) :: l

        is_current = points > 0
        if (any(is_current)) then
            call find_factors(this, source, w, points)
            this%owes_factors = is_current
            do l = 1, lanes
                if (.not. is_current(l)) cycle
                if (this%seats(l)%fit%c%bounded .or. .not. is_open(this%curves%model)) then
                    call hand_back(this, l)
                end if
            end do
        end if
        call take_all_factors(this%seats, source, bounds, w%n, is_current, this%r, this%qtf, &
                              this%ipvt, w%norms)
        call propose_all(this%seats, source, bounds, w%n, this%r, this%qtf, this%ipvt, w%scratch)
    end subroutine choose_trials

    subroutine find_factors(this, source, w, points)
        type(crew), intent(inout) :: this
        type(evaluator), intent(in) :: source
        type(crew_work), intent(inout) :: w
        integer(ip), intent(in) :: points(lanes)
        integer(ip) :: at(most_unknowns + 1)

        if (this%first%is_kept) then
            call recall_factors(this%first, w%m, w%n, w%f, this%ipvt, this%r, this%qtf)
            return
        end if
        call factor_lanes(source%env%epsilon, w%m, w%n, points, w%a, w%norms, this%ipvt, this%r, &
                          this%qtf, at)
        if (this%curves%remembers .and. this%curves%has_one_jacobian) then
            call keep_factors(this%first, w%m, w%n, maxloc(points, 1, kind=ip), w%a, at, w%norms, &
                              this%ipvt, this%r)
        end if
    end subroutine find_factors

    pure subroutine get_norms(n, l, norms, own_norms)
        integer(ip), value :: n, l
        real(wp), intent(in) :: norms(lanes, n)
        real(wp), intent(out) :: own_norms(n)
        integer(ip) :: j

        !GCC$ novector
        do j = 1, n
            own_norms(j) = norms(l, j)
        end do
    end subroutine get_norms

    pure subroutine put_factors(n, l, own_r, own_qtf, own_ipvt, r, qtf, ipvt)
        integer(ip), value :: n, l
        real(wp), intent(in) :: own_r(n, n), own_qtf(n)
        integer(c_int), intent(in) :: own_ipvt(n)
        real(wp), intent(inout) :: r(lanes, n, n), qtf(lanes, n)
        integer(c_int), intent(inout) :: ipvt(lanes, n)
        integer(ip) :: i, j

        !GCC$ novector
        do j = 1, n
            qtf(l, j) = own_qtf(j)
            ipvt(l, j) = own_ipvt(j)
            !GCC$ novector
            do i = 1, j
                r(l, i, j) = own_r(i, j)
            end do
        end do
    end subroutine put_factors

    !> Let the fits that have new factors take them in, and leave in the lanes the factors of every
    !> fit that goes on.
    subroutine take_all_factors(seats, source, bounds, n, is_current, r, qtf, ipvt, norms)
        type(seat), intent(in) :: seats(lanes)
        type(evaluator), intent(in) :: source
        type(bounds_work), intent(inout) :: bounds
        integer(ip), value :: n
        logical, intent(in) :: is_current(lanes)
        real(wp), intent(inout) :: r(lanes, n, n), qtf(lanes, n)
        integer(c_int), intent(inout) :: ipvt(lanes, n)
        real(wp), intent(inout) :: norms(lanes, n)
        real(wp) :: fnorm(lanes), gnorm(lanes)
        real(wp) :: enough  !! a cosine above which no test of convergence is met
        logical :: is_new(lanes), is_stale
        integer(ip) :: l

        is_new = .false.
        enough = source%env%epsilon
        fnorm = 1
        do l = 1, lanes
            if (.not. associated(seats(l)%fit)) cycle
            associate (f => seats(l)%fit)
                if (f%state%at%request == finished) cycle
                is_new(l) = f%state%at%request == wants_jacobian
                is_stale = .not. is_current(l)
                if (is_current(l)) call get_norms(n, l, norms, f%column_norms)
                if (is_new(l) .and. f%c%bounded) then
                    call hold(f, source, bounds)
                    is_stale = is_stale .or. any(f%held)
                end if
                if (is_stale) then
                    call put_factors(n, l, f%r, f%qtf, f%ipvt, r, qtf, ipvt)
                    norms(l, :) = f%column_norms
                end if
                enough = max(enough, f%options%gtol)
                fnorm(l) = f%state%at%fnorm
            end associate
        end do
        if (.not. any(is_new)) return
        call largest_cosines(n, r, ipvt, qtf, fnorm, norms, enough, gnorm)
        do l = 1, lanes
            if (.not. is_new(l)) cycle
            associate (f => seats(l)%fit)
                call lm_take_gradient(f%state, f%options, n, f%x, gnorm(l), f%column_norms, &
                                      f%diag, f%work1)
            end associate
        end do
    end subroutine take_all_factors

    pure subroutine put_pivoted(n, l, ipvt, values, rows)
        integer(ip), value :: n, l
        integer(c_int), intent(in) :: ipvt(lanes, n)
        real(wp), intent(in) :: values(n)
        real(wp), intent(inout) :: rows(lanes, n)
        integer(ip) :: j

        !GCC$ novector
        do j = 1, n
            rows(l, j) = values(ipvt(l, j))
        end do
    end subroutine put_pivoted

    !> The work of `lm_propose`, for every fit that wants a trial.
    subroutine propose_all(seats, source, bounds, n, r, qtf, ipvt, scratch)
        type(seat), intent(in) :: seats(lanes)
        type(evaluator), intent(in) :: source
        type(bounds_work), intent(inout) :: bounds
        integer(ip), value :: n
        real(wp), intent(in) :: r(lanes, n, n), qtf(lanes, n)
        integer(c_int), intent(in) :: ipvt(lanes, n)
        real(wp), intent(out) :: scratch(2*lanes*n*(n + 1))
        real(wp), dimension(lanes, most_unknowns) :: diag, z
        real(wp), dimension(lanes) :: delta, par, length, change
        logical :: wanted(lanes)
        integer(ip) :: l

        wanted = .false.
        diag(:, :n) = 1
        delta = 1
        par = 0
        do l = 1, lanes
            if (.not. associated(seats(l)%fit)) cycle
            associate (f => seats(l)%fit)
                wanted(l) = f%state%at%request == wants_trial
                if (.not. wanted(l)) cycle
                delta(l) = f%state%at%delta
                par(l) = f%state%par
                call put_pivoted(n, l, ipvt, f%diag, diag)
            end associate
        end do
        if (.not. any(wanted)) return
        call choose_steps(source%env, n, wanted, r, ipvt, diag, qtf, delta, par, z, length, &
                          change, scratch)
        do l = 1, lanes
            if (.not. wanted(l)) cycle
            associate (f => seats(l)%fit)
                f%state%par = par(l)
                f%state%at%pnorm = length(l)
                call step_from(n, l, ipvt, z, f%x, f%trial_x)
                call lm_predict(f%state, change(l))
                if (f%c%bounded) call keep_in_box(f, source, bounds)
            end associate
        end do
    end subroutine propose_all

    pure subroutine step_from(n, l, ipvt, z, x, trial_x)
        integer(ip), value :: n, l
        integer(c_int), intent(in) :: ipvt(lanes, n)
        real(wp), intent(in) :: z(lanes, n), x(n)
        real(wp), intent(out) :: trial_x(n)
        integer(ip) :: j

        !GCC$ novector
        do j = 1, n
            trial_x(ipvt(l, j)) = x(ipvt(l, j)) - z(l, j)
        end do
    end subroutine step_from

end module pm_crew_steps
