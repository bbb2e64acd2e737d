!> The first half of a crew's turn: from the point that each fit is to try, to its next Jacobian.
!>
!> A fit whose Jacobian needs more than the usual formula has that one found and factored alone.
module pm_crew_jacobians
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: ip, is_finite, wp
    use pm_bounds, only: bounds_work
    use pm_crews, only: crew, crew_work, hand_back, seat
    use pm_curves, only: cost_norm, loss_rows, step_shows, step_within
    use pm_differences, only: difference_step
    use pm_first_factors, only: recall_norms
    use pm_fit_jobs, only: fit_job, linear_loss
    use pm_fits, only: begin_attempt, factor_alone, find_system, fit, is_near, judge_trial, &
        open_attempt, return_to_x, run_to_jacobian, take_start, try_step
    use pm_lane_curves, only: get_points, lane_derivatives, lane_difference, lane_residuals, &
        put_points
    use pm_lane_models, only: is_open
    use pm_lane_norms, only: lane_norms, lanes, take_roots
    use pm_lane_qr, only: most_unknowns, note_rows
    use pm_models, only: evaluator, turn_to
    use pm_trust_region, only: finished, wants_jacobian
    implicit none(type, external)
    private
    public :: run_to_jacobians

contains

    subroutine run_to_jacobians(this, job, source, w, bounds, points)
        type(crew), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(crew_work), intent(inout) :: w
        type(bounds_work), intent(inout) :: bounds
        !> The rows of each lane's system in w; 0 if it has none to be factored.
        integer(ip), intent(out) :: points(lanes)
        integer(c_int) :: refused

        this%has_residual = .not. is_open(this%curves%model)
        if (is_open(this%curves%model)) then
            call try_points(this, job, source, points, refused)
            if (any(points > 0)) call find_jacobians(this, job, source, w, points, refused)
            call leave_behind(this, job, source, points)
        else
            call run_apart(this, job, source, w, bounds, points)
        end if
    end subroutine run_to_jacobians

    !> Evaluate and judge each fit's point. Those that then want a Jacobian have `points`.
    subroutine try_points(this, job, source, points, refused)
        type(crew), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        integer(ip), intent(out) :: points(lanes)
        integer(c_int), intent(out) :: refused
        real(wp) :: norm
        integer(ip) :: l

        points = 0
        do l = 1, lanes
            if (.not. associated(this%seats(l)%fit)) cycle
            associate (f => this%seats(l)%fit)
                points(l) = f%c%points
                if (this%is_starting) then
                    call put_parameters(l, f%c%n, f%c%free, f%c%start, this%curves%p)
                else
                    call put_parameters(l, f%c%n, f%c%free, f%trial_x, this%curves%p)
                end if
            end associate
        end do
        refused = 0
        call lane_residuals(this%curves, source, points, refused)

        do l = 1, lanes
            if (points(l) == 0) cycle
            associate (f => this%seats(l)%fit)
                if (btest(refused, l - 1)) then
                    if (this%is_starting) call begin_attempt(f, job, source)
                    if (.not. this%is_starting) call try_step(f, job, source)
                    points(l) = 0
                    cycle
                end if
                norm = this%curves%f_norms(l)
                if (job%loss /= linear_loss) then
                    call get_points(job%m, l, f%c, this%curves%f, f%f(:, f%current))
                    norm = cost_norm(f%c, job, f%f(:, f%current))
                end if
                if (this%is_starting) then
                    call open_attempt(f, job)
                    call take_start(f, norm)
                else
                    call judge_trial(f, source, norm)
                end if
                if (f%state%at%request /= wants_jacobian) points(l) = 0
                if (f%state%at%request == finished .and. f%state%at%accepted) then
                    call get_points(job%m, l, f%c, this%curves%f, f%f(:, f%current))
                    this%has_residual(l) = .true.
                end if
            end associate
        end do
    end subroutine try_points

    pure subroutine put_parameters(l, n, free, x, p)
        integer(ip), value :: l, n
        integer(ip), intent(in) :: free(n)
        real(wp), intent(in) :: x(n)
        real(wp), intent(inout) :: p(lanes, *)
        integer(ip) :: j

        !GCC$ novector
        do j = 1, n
            p(l, free(j)) = x(j)
        end do
    end subroutine put_parameters

    !> The systems to be factored. A lane whose Jacobian is not to be had here loses its `points`.
    subroutine find_jacobians(this, job, source, w, points, refused)
        type(crew), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(crew_work), intent(inout) :: w
        integer(ip), intent(inout) :: points(lanes)
        integer(c_int), intent(inout) :: refused
        real(wp) :: totals(lanes, most_unknowns + 1), moved(lanes), steps(lanes)
        real(wp) :: sizes(lanes)  !! of the residual and the columns together
        integer(ip) :: j, l

        associate (first => this%seats(findloc(points > 0, .true., 1))%fit, curves => this%curves)
            if (this%first%is_kept) then
                call recall_norms(this%first, w%n, w%norms)
            else if (job%exact /= 0) then
                call lane_derivatives(curves, source, w%n, first%c%free, w%m + note_rows, w%a, &
                                      totals, refused)
            end if
            do j = 1, w%n
                if (this%first%is_kept) exit
                if (job%exact == 0) then
                    call choose_moves(this%seats, points, first, j, curves%p(:, first%c%free(j)), &
                                      moved, steps)
                    call lane_difference(curves, source, j, first%c%free(j), moved, steps, &
                                         w%a(:, :, j), totals(1, j), refused)
                end if
                call take_roots(w%m, w%a(:, :, j), points, totals(1, j), w%norms(:, j))
            end do
            if (refused == 0 .and. all(points > 0)) curves%remembers = curves%repeats
        end associate

        call add_up(w%n, this%curves%f_norms, w%norms, sizes)
        do l = 1, lanes
            if (points(l) == 0) cycle
            associate (f => this%seats(l)%fit)
                if (btest(refused, l - 1) .or. .not. sizes(l) < sqrt(huge(1.0_wp)) .or. &
                    .not. is_usual(f, job, l, w%norms, this%curves%f_norms(l))) then
                    points(l) = 0
                else if (job%exact /= 0) then
                    f%state%at%njev = f%state%at%njev + 1
                else
                    f%state%at%nfev = f%state%at%nfev + w%n
                end if
            end associate
        end do
        if (job%loss /= linear_loss) call apply_losses(this%seats, job, points, w%n, w%a, w%norms)
        do l = 1, lanes
            if (points(l) == 0 .or. points(l) == w%m) cycle
            call lift_rows(w%m, w%n, l, this%seats(l)%fit%c%kept, w%a)
        end do
    end subroutine find_jacobians

    pure subroutine add_up(n, first, others, totals)
        integer(ip), value :: n
        real(wp), intent(in) :: first(lanes), others(lanes, n)
        real(wp), intent(out) :: totals(lanes)
        integer(ip) :: j, l

        totals = first
        !GCC$ novector
        do j = 1, n
            !GCC$ unroll 4
            do l = 1, lanes
                totals(l) = totals(l) + others(l, j)
            end do
        end do
    end subroutine add_up

    !> Where free parameter j goes for its difference, and by how much.
    pure subroutine choose_moves(seats, points, any_fit, j, home, moved, steps)
        type(seat), intent(in) :: seats(lanes)
        integer(ip), intent(in) :: points(lanes)
        type(fit), intent(in) :: any_fit
        integer(ip), value :: j
        real(wp), intent(in) :: home(lanes)
        real(wp), intent(out) :: moved(lanes), steps(lanes)
        real(wp) :: relative
        integer(ip) :: l

        relative = any_fit%relative
        !GCC$ unroll 4
        do l = 1, lanes
            steps(l) = difference_step(home(l), relative)
            moved(l) = home(l) + steps(l)
        end do
        if (.not. any_fit%c%bounded) return
        do l = 1, lanes
            if (points(l) == 0) cycle
            if (moved(l) <= seats(l)%fit%c%upper(j)) cycle
            call step_within(seats(l)%fit%c, j, home(l), steps(l), moved(l))
            if (steps(l) == 0) steps(l) = 1  ! nothing moves, so the column is zero
        end do
    end subroutine choose_moves

    !> Whether `get_jacobian` is sure to have stopped at these columns.
    pure logical function is_usual(f, job, l, column_norms, f_norm)
        type(fit), intent(in) :: f
        type(fit_job), intent(in) :: job
        integer(ip), value :: l
        real(wp), intent(in) :: column_norms(lanes, f%c%n)
        real(wp), value :: f_norm
        real(wp) :: most_wanted
        integer(ip) :: j

        is_usual = .true.
        if (job%exact /= 0 .or. .not. f%c%bounded) return
        do j = 1, f%c%n
            if (f%x(j) /= f%c%lower(j) .and. f%x(j) /= f%c%upper(j)) cycle
            ! A sum of magnitudes is from 1 to sqrt(points) times the norm. The 2 covers rounding.
            most_wanted = 2*f%relative*(f%c%size + sqrt(real(f%c%points, wp))*f_norm)
            is_usual = is_usual .and. &
                step_shows(difference_step(f%x(j), f%relative)*column_norms(l, j), most_wanted)
        end do
    end function is_usual

    !> Turn the Jacobians and the residuals into those of the costs.
    subroutine apply_losses(seats, job, points, n, a, column_norms)
        type(seat), intent(in) :: seats(lanes)
        type(fit_job), intent(in) :: job
        integer(ip), intent(in) :: points(lanes)
        integer(ip), value :: n
        real(wp), intent(inout) :: a(lanes, job%m + note_rows, n + 2)
        real(wp), intent(out) :: column_norms(lanes, n)
        integer(ip) :: j, l

        do l = 1, lanes
            if (points(l) == 0) cycle
            associate (f => seats(l)%fit)
                call loss_rows(f%c, job, is_near(f), f%f(:, f%current))
                call put_points(job%m, l, f%c, f%f(:, f%current), 0.0_wp, a(1, 1, n + 1))
                call put_points(job%m, l, f%c, f%c%scratch, 0.0_wp, a(1, 1, n + 2))
            end associate
        end do
        do j = 1, n
            a(:, :job%m, j) = a(:, :job%m, j)*a(:, :job%m, n + 2)
            call lane_norms(job%m, a(1, 1, j), points, column_norms(1, j))
        end do
    end subroutine apply_losses

    !> The rows that become R must be the first n points that are kept.
    pure subroutine lift_rows(m, n, l, kept, a)
        integer(ip), value :: m, n, l
        integer(ip), intent(in) :: kept(n)
        real(wp), intent(inout) :: a(lanes, m + note_rows, n + 1)
        integer(ip) :: i

        if (kept(n) == n) return
        do i = 1, n
            if (kept(i) == i) cycle
            a(l, i, :) = a(l, kept(i), :)
            a(l, kept(i), :) = 0
        end do
    end subroutine lift_rows

    !> Find and factor, each alone, the Jacobians that are wanted and are not in the lanes.
    subroutine leave_behind(this, job, source, points)
        type(crew), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        integer(ip), intent(in) :: points(lanes)
        integer(ip) :: l

        do l = 1, lanes
            if (points(l) > 0 .or. .not. associated(this%seats(l)%fit)) cycle
            call hand_back(this, l)
            associate (f => this%seats(l)%fit)
                if (f%state%at%request == wants_jacobian) call return_to_x(f, source)
                if (f%state%at%request == wants_jacobian) call find_system(f, job, source)
                if (f%state%at%request == wants_jacobian) call factor_alone(f, source)
            end associate
        end do
    end subroutine leave_behind

    !> For a model that has no lanes: run each fit alone to its next system, and put that in a lane.
    subroutine run_apart(this, job, source, w, bounds, points)
        type(crew), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(crew_work), intent(inout) :: w
        type(bounds_work), intent(inout) :: bounds
        integer(ip), intent(out) :: points(lanes)
        integer(ip) :: j, l

        points = 0
        do l = 1, lanes
            if (.not. associated(this%seats(l)%fit)) cycle
            associate (f => this%seats(l)%fit)
                call turn_to(source, l)
                if (this%is_starting) call begin_attempt(f, job, source)
                call run_to_jacobian(f, job, source, bounds)
                if (f%state%at%request /= wants_jacobian) cycle
                ! Rows of zeros would not stay so beside an infinity.
                if (f%c%points < w%m) then
                    if (.not. all(is_finite(f%system(:f%c%points, :)))) then
                        call factor_alone(f, source)
                        cycle
                    end if
                end if
                points(l) = f%c%points
                do j = 1, w%n + 1
                    call put_padded(w%m, l, points(l), f%system(:, j), w%a(:, :, j))
                end do
            end associate
        end do
        do j = 1, w%n
            call lane_norms(w%m, w%a(:, :, j), points, w%norms(:, j))
        end do
    end subroutine run_apart

    pure subroutine put_padded(m, l, points, values, rows)
        integer(ip), value :: m, l, points
        real(wp), intent(in) :: values(points)
        real(wp), intent(inout) :: rows(lanes, m)

        rows(l, :points) = values
        rows(l, points + 1:) = 0
    end subroutine put_padded

end module pm_crew_jacobians
