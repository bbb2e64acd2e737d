!> Many small systems of equations on one thread, one in each lane.
!>
!> Each system keeps its own state and takes the single solver's decisions. Jacobians are rare in
!> the hybrid method, so a lane that wants one, or is empty, waits until enough others do too.
module pm_root_batch
    use, intrinsic :: iso_c_binding, only: c_f_pointer, c_int
    use pm_base, only: before_cache_line, cache_line, environment, ip, is_finite, pick, wp
    use pm_differences, only: difference_step, relative_step
    use pm_fit_jobs, only: not_a_number
    use pm_lane_hybrid, only: broyden_updates, dogleg_steps, factor_systems, largest_system, &
        scaled_system_norms, system_norms, triangles_times, width
    use pm_lane_models, only: ask_lanes, close_lane_model, is_open, lane_model, load_lane, &
        open_lane_model
    use pm_models, only: base_jacobian, base_values, evaluator, find_row, model, most_at_once, &
        open_evaluator
    use pm_powell_hybrid, only: hybrid_decide, hybrid_reduction, hybrid_resize, hybrid_state, &
        hybrid_take_length, hybrid_take_norms
    use pm_systems, only: get_jacobian, get_values, open_system, record, root_job, solve_alone, &
        system
    use pm_trust_region, only: count_move, finished, region, wants_jacobian, wants_trial
    implicit none(type, external)
    private
    public :: find_roots

    integer(ip), parameter :: none = -1, fewest_for_lanes = 6

    type :: batch
        integer(ip) :: n, next = 0
        type(evaluator) :: source
        type(lane_model) :: model  !! if it stays closed, the lanes are evaluated one at a time
        type(system) :: alone
        integer(ip) :: problems(width) = none
        type(hybrid_state) :: states(width)
        real(wp) :: start_norms(width)
        real(wp) :: radii(width) = 1, fnorms(width) = 1  !! the `delta` and `fnorm` of each state
        real(wp) :: trying(width) = 0                    !! 1 where the state wants a trial
        integer(ip) :: waiting = width                   !! how many do not
        real(wp), pointer, contiguous :: x(:, :), fvec(:, :), diag(:, :), slopes(:, :)
        !> Q, R and transpose(Q)*fvec, side by side; and the same for Jacobians that are fresh.
        real(wp), pointer, contiguous :: factors(:, :, :), fresh(:, :, :)
        real(wp), allocatable :: storage(:)
    end type batch

contains

    !> Returns nonzero, having done nothing, if there is not enough memory.
    integer(c_int) function find_roots(env, given, job) result(stat) bind(c, name="pm_find_roots")
        type(environment), intent(in) :: env
        type(model), intent(in) :: given(most_at_once)
        type(root_job), intent(in) :: job
        type(batch), target :: b
        integer(ip) :: index, n, most_waiting

        n = job%n
        call open_evaluator(b%source, env, given, stat)
        if (stat == 0) call open_system(b%alone, job, stat)
        if (stat /= 0) return
        if (job%count < fewest_for_lanes .or. n > largest_system .or. given(1)%needs_gil /= 0) then
            do index = 0, job%count - 1
                if (.not. b%source%cancelled) call solve_alone(b%alone, job, b%source, index)
            end do
            return
        end if

        call open_batch(b, n, stat)
        if (stat /= 0) return
        call open_lane_model(b%model, given(1), width)
        ! The more a round of Jacobians costs beside a round of steps, the fuller it should be.
        most_waiting = min(3 + n, 9_ip)
        do while (.not. b%source%cancelled)
            if (b%waiting > most_waiting) then
                call serve_waiting(b, job, n, b%x, b%fvec, b%diag, b%slopes, b%factors, b%fresh)
            end if
            if (b%waiting < width) then
                call try_steps(b, job, n, b%x, b%fvec, b%diag, b%factors(:, :, :n), &
                               b%factors(:, :, n + 1:2*n), b%factors(:, :, 2*n + 1))
            else if (b%next == job%count) then
                exit
            end if
        end do
        call close_lane_model(b%model)
    end function find_roots

    subroutine open_batch(b, n, stat)
        type(batch), intent(inout), target :: b
        integer(ip), value :: n
        integer, intent(out) :: stat
        real(wp), pointer, contiguous :: vectors(:, :, :)
        integer(ip) :: l

        b%n = n
        allocate (b%storage(cache_line + width*n*(4*n + 6)), source=1.0_wp, stat=stat)
        if (stat /= 0) return
        vectors(1:width, 1:n, 1:4*n + 6) => b%storage(1 + before_cache_line(b%storage(1)):)
        b%x => vectors(:, :, 1)
        b%fvec => vectors(:, :, 2)
        b%diag => vectors(:, :, 3)
        b%slopes => vectors(:, :, 4)
        b%factors => vectors(:, :, 5:2*n + 5)
        b%fresh => vectors(:, :, 2*n + 6:)
        do l = 1, width
            b%diag(l, :) = b%alone%diag
        end do
    end subroutine open_batch

    !> Give the empty lanes systems, and a factored Jacobian to those and to all that want one.
    subroutine serve_waiting(b, job, n, x, fvec, diag, slopes, factors, fresh)
        type(batch), intent(inout) :: b
        type(root_job), intent(in) :: job
        integer(ip), value :: n
        real(wp), dimension(width, n), intent(inout) :: x, fvec, diag, slopes
        real(wp), dimension(width, n, 2*n + 1), intent(inout) :: factors, fresh
        real(wp) :: wanted(width), fnorms(width), totals(width), column_norms(width, largest_system)
        real(wp), dimension(largest_system) :: own_x, own_norms, own_diag, work
        integer(ip) :: i, j, l

        do l = 1, width
            if (b%problems(l) == none) call seat_next(b, job, l, n, x)
            wanted(l) = merge(1 - b%trying(l), 0.0_wp, b%problems(l) /= none)
        end do
        if (all(wanted == 0)) return
        if (is_open(b%model)) then
            call linearise_in_lanes(b, job, n, wanted, x, fvec, fresh)
        else
            call linearise_apart(b, job, n, wanted, x, fvec, fresh)
        end if
        call system_norms(n, fvec, wanted, fnorms)
        do i = 1, n
            totals = 0
            !GCC$ novector
            do j = 1, n
                totals = totals + abs(fresh(:, i, j))
            end do
            slopes(:, i) = pick(wanted == 0, slopes(:, i), totals)
            fresh(:, i, 2*n + 1) = fvec(:, i)
        end do
        call factor_systems(n, wanted, fresh, fresh(1, 1, n + 1), fresh(1, 1, 2*n + 1), &
                            column_norms)
        call take_where(n*(2*n + 1), wanted, fresh, factors)

        do l = 1, width
            if (wanted(l) == 0) cycle
            associate (state => b%states(l))
                if (state%at%fnorm < 0) then
                    state%at%fnorm = fnorms(l)
                    b%start_norms(l) = fnorms(l)
                end if
                if (state%at%request == finished) then
                    call dismiss(b, job, l)
                    cycle
                end if
                !GCC$ novector
                do j = 1, n
                    own_x(j) = x(l, j)
                    own_norms(j) = column_norms(l, j)
                    own_diag(j) = diag(l, j)
                end do
                call hybrid_take_norms(state, job%options, n, own_x, own_norms, own_diag, work)
                !GCC$ novector
                do j = 1, n
                    diag(l, j) = own_diag(j)
                end do
                b%radii(l) = state%at%delta
                b%fnorms(l) = state%at%fnorm
            end associate
            b%trying(l) = 1
            b%waiting = b%waiting - 1
        end do
    end subroutine serve_waiting

    !> Put in lane l the next system that has a finite start, if any is left.
    subroutine seat_next(b, job, l, n, x)
        type(batch), intent(inout) :: b
        type(root_job), intent(in) :: job
        integer(ip), value :: l, n
        real(wp), intent(inout) :: x(width, n)
        real(wp), pointer, contiguous :: start(:)

        do while (b%next < job%count .and. b%problems(l) == none)
            call find_row(job%start, b%next, n, start)
            if (all(is_finite(start))) then
                b%problems(l) = b%next
                ! The norm is negative until it is known.
                b%states(l) = hybrid_state(at=region(fnorm=-1))
                x(l, :) = start
                if (is_open(b%model)) call load_lane(b%model, l, b%next)
            else
                call solve_alone(b%alone, job, b%source, b%next)
            end if
            b%next = b%next + 1
        end do
    end subroutine seat_next

    !> The residuals at x, and the Jacobians. A lane that the model refuses is no longer `wanted`.
    subroutine linearise_in_lanes(b, job, n, wanted, x, fvec, jacobians)
        type(batch), intent(inout) :: b
        type(root_job), intent(in) :: job
        integer(ip), value :: n
        real(wp), intent(inout) :: wanted(width), x(width, n), fvec(width, n)
        real(wp), intent(out) :: jacobians(width, n, n)
        real(wp) :: home(width), steps(width)
        integer(c_int) :: refused
        integer(ip) :: i, j, l

        refused = 0
        call ask_lanes(b%model, b%source, base_values, x, refused)
        call copy_answer(b%source, 1_ip, n, jacobians)
        call take_where(n, wanted, jacobians, fvec)
        if (job%exact /= 0) call ask_lanes(b%model, b%source, base_jacobian, x, refused)
        do j = 1, n
            if (job%exact /= 0) then
                call copy_answer(b%source, j, n, jacobians(1, 1, j))
                cycle
            end if
            home = x(:, j)
            steps = difference_step(home, relative_step(b%source%env, job%options%epsfcn))
            x(:, j) = home + steps
            call ask_lanes(b%model, b%source, j, x, refused)
            x(:, j) = home
            call copy_answer(b%source, 1_ip, n, jacobians(1, 1, j))
            !GCC$ novector
            do i = 1, n
                jacobians(:, i, j) = (jacobians(:, i, j) - fvec(:, i))/steps
            end do
        end do
        if (refused /= 0) call start_over_alone(b, job, refused, wanted)
        do l = 1, width
            if (wanted(l) == 0) cycle
            if (job%exact /= 0) b%states(l)%at%njev = b%states(l)%at%njev + 1
            if (job%exact == 0) b%states(l)%at%nfev = b%states(l)%at%nfev + n
        end do
    end subroutine linearise_in_lanes

    !> The same for a model that has no lanes. If it refuses a lane, that lane's state is finished.
    subroutine linearise_apart(b, job, n, wanted, x, fvec, jacobians)
        type(batch), intent(inout) :: b
        type(root_job), intent(in) :: job
        integer(ip), value :: n
        real(wp), intent(in) :: wanted(width), x(width, n)
        real(wp), intent(inout) :: fvec(width, n), jacobians(width, n, n)
        integer(ip) :: l

        do l = 1, width
            if (wanted(l) == 0) cycle
            associate (s => b%alone)
                s%index = b%problems(l)
                s%state = b%states(l)
                s%x(:) = x(l, :)
                s%trial_f(:) = not_a_number
                call get_values(b%source, s%index, base_values, n, s%x, s%trial_f, s%state%at)
                if (s%state%at%fnorm < 0) fvec(l, :) = s%trial_f
                s%fvec(:) = fvec(l, :)
                if (s%state%at%request == wants_jacobian) call get_jacobian(s, job, b%source)
                jacobians(l, :, :) = s%q
                b%states(l) = s%state
            end associate
        end do
    end subroutine linearise_apart

    !> Propose, evaluate and judge a step in every lane that wants a trial.
    subroutine try_steps(b, job, n, x, fvec, diag, q, r, qtf)
        type(batch), intent(inout) :: b
        type(root_job), intent(in) :: job
        integer(ip), value :: n
        real(wp), intent(inout) :: x(width, n), fvec(width, n), q(width, n, n), r(width, n, n), &
            qtf(width, n)
        real(wp), intent(in) :: diag(width, n)
        real(wp), dimension(width, largest_system) :: step, trial_x, trial_f, model_f
        real(wp), dimension(width) :: live, pnorms, xnorms, trial_norms, model_norms, actual, &
            ratio, accepted
        integer(ip) :: j, l, ended(width), count

        live = b%trying
        call dogleg_steps(b%source%env, n, live, r, diag, qtf, b%radii, step)
        !GCC$ novector
        do j = 1, n
            step(:, j) = pick(live == 0, 0.0_wp, -step(:, j))
            trial_x(:, j) = x(:, j) + step(:, j)
        end do
        call evaluate_trials(b, job, n, live, trial_x, trial_f)
        call triangles_times(n, r, step, model_f)
        !GCC$ novector
        do j = 1, n
            model_f(:, j) = qtf(:, j) + model_f(:, j)
        end do
        call scaled_system_norms(n, diag, step, live, pnorms)
        call scaled_system_norms(n, diag, trial_x, live, xnorms)
        call system_norms(n, trial_f, live, trial_norms)
        call predicted_norms(n, model_f, live, b%fnorms, model_norms)
        call hybrid_reduction(b%fnorms, trial_norms, model_norms, actual, ratio)

        accepted = 0
        count = 0
        do l = 1, width
            if (live(l) == 0) cycle
            associate (state => b%states(l), at => b%states(l)%at)
                at%nfev = at%nfev + 1
                if (at%request /= finished) then
                    call hybrid_take_length(state, pnorms(l))
                    call hybrid_resize(state, actual(l), ratio(l))
                    if (at%accepted) then
                        call count_move(at, trial_norms(l), xnorms(l))
                        accepted(l) = 1
                    end if
                    call hybrid_decide(b%source%env, state, job%options)
                    b%radii(l) = at%delta
                    if (at%request == wants_trial) cycle
                end if
            end associate
            count = count + 1
            ended(count) = l
        end do
        call take_where(n, accepted, trial_x, x)
        call take_where(n, accepted, trial_f, fvec)
        b%fnorms = pick(accepted == 0, b%fnorms, trial_norms)
        do j = 1, count
            l = ended(j)
            b%trying(l) = 0
            if (b%states(l)%at%request == finished) call dismiss(b, job, l)
        end do
        b%waiting = b%waiting + count
        if (b%waiting == width) return
        call broyden_updates(b%source%env, n, b%trying, accepted, pnorms, trial_f, diag, step, &
                             model_f, q, r, qtf)
    end subroutine try_steps

    !> After a Newton step the linear model's residual is rounding error, often so small that its
    !> norm needs guarding. But only 1 - (norm/fnorm)**2 is taken from it, so then 0 will do.
    pure subroutine predicted_norms(n, model_f, live, fnorms, norms)
        integer(ip), value :: n
        real(wp), intent(in) :: model_f(width, n), live(width), fnorms(width)
        real(wp), intent(out) :: norms(width)
        real(wp) :: shows(width)
        integer(ip) :: j

        shows = 0
        !GCC$ novector
        do j = 1, n
            shows = shows + abs(model_f(:, j))
        end do
        shows = pick(2.0_wp**30*shows < fnorms, 0.0_wp, live)
        call system_norms(n, model_f, shows, norms)
        norms = pick(shows == 0, 0.0_wp, norms)
    end subroutine predicted_norms

    subroutine evaluate_trials(b, job, n, live, trial_x, trial_f)
        type(batch), intent(inout) :: b
        type(root_job), intent(in) :: job
        integer(ip), value :: n
        real(wp), intent(inout) :: live(width)
        real(wp), intent(in) :: trial_x(width, n)
        real(wp), intent(out) :: trial_f(width, n)
        integer(c_int) :: refused
        integer(ip) :: l

        if (is_open(b%model)) then
            refused = 0
            call ask_lanes(b%model, b%source, base_values, trial_x, refused)
            call copy_answer(b%source, 1_ip, n, trial_f)
            if (refused /= 0) call start_over_alone(b, job, refused, live)
            return
        end if
        trial_f = 0
        do l = 1, width
            if (live(l) == 0) cycle
            b%alone%x(:) = trial_x(l, :)
            call get_values(b%source, b%problems(l), base_values, n, b%alone%x, b%alone%trial_f, &
                            b%states(l)%at)
            trial_f(l, :) = b%alone%trial_f
        end do
    end subroutine evaluate_trials

    !> Empty the live lanes that the model has refused. Alone, their systems will be told why.
    subroutine start_over_alone(b, job, refused, live)
        type(batch), intent(inout) :: b
        type(root_job), intent(in) :: job
        integer(c_int), value :: refused
        real(wp), intent(inout) :: live(width)
        integer(ip) :: l

        do l = 1, width
            if (live(l) == 0 .or. .not. btest(refused, l - 1)) cycle
            call solve_alone(b%alone, job, b%source, b%problems(l))
            if (b%trying(l) /= 0) b%waiting = b%waiting + 1
            b%problems(l) = none
            b%trying(l) = 0
            live(l) = 0
        end do
    end subroutine start_over_alone

    !> Record the finished system of lane l, and empty the lane.
    subroutine dismiss(b, job, l)
        type(batch), intent(inout) :: b
        type(root_job), intent(in) :: job
        integer(ip), value :: l
        real(wp), dimension(largest_system) :: x, fvec, slopes
        logical :: r_is_finite
        integer(ip) :: i

        r_is_finite = .true.
        !GCC$ novector
        do i = 1, b%n
            x(i) = b%x(l, i)
            fvec(i) = b%fvec(l, i)
            slopes(i) = b%slopes(l, i)
            r_is_finite = r_is_finite .and. all(is_finite(b%factors(l, i:, b%n + i)))
        end do
        call record(job, b%problems(l), b%states(l)%at, b%start_norms(l), x, fvec, slopes, &
                    r_is_finite)
        b%problems(l) = none
    end subroutine dismiss

    subroutine copy_answer(source, k, n, rows)
        type(evaluator), intent(in) :: source
        integer(ip), value :: k, n
        real(wp), intent(out) :: rows(width, n)
        real(wp), pointer, contiguous :: values(:, :)
        integer(ip) :: i

        call c_f_pointer(source%vectors(k), values, [width, n])
        !GCC$ novector
        do i = 1, n
            rows(:, i) = values(:width, i)
        end do
    end subroutine copy_answer

    pure subroutine take_where(n, taken, from, to)
        integer(ip), value :: n
        real(wp), intent(in) :: taken(width), from(width, n)
        real(wp), intent(inout) :: to(width, n)
        integer(ip) :: i

        !GCC$ novector
        do i = 1, n
            to(:, i) = pick(taken == 0, to(:, i), from(:, i))
        end do
    end subroutine take_where

end module pm_root_batch
