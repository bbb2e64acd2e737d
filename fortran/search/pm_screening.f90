!> The best of each group of candidate starts, with its linear parameters solved for.
!>
!> Curves that share the candidates share the model's values, and the factors too if they share
!> their weights. The arithmetic for one curve and one candidate is the same either way.
module pm_screening
    use, intrinsic :: iso_c_binding, only: c_f_pointer, c_int, c_ptr
    use pm_base, only: environment, ip, wp
    use pm_fit_jobs, only: infinity, linear_loss, poisson_loss
    use pm_losses, only: robust_cost, robust_slopes
    use pm_models, only: ask, base_values, count_effort, evaluator, find_row, model, &
        most_at_once, open_evaluator, table
    use pm_projections, only: basis, dot, open_basis, project, solve, weigh
    implicit none(type, external)
    private
    public :: screen_starts

    !> pm_screen_job in C, which says what each field holds.
    type, bind(c) :: screen_job
        integer(ip) :: count, m, n, k, groups, group_size
        type(table) :: candidates, y, weights, probes, lower, upper
        type(c_ptr) :: linear
        real(wp) :: f_scale
        integer(c_int) :: loss, shares_values
        type(c_ptr) :: costs, params
    end type screen_job

    type :: screen
        type(evaluator) :: source
        type(basis) :: weighted, reweighted
        real(wp), allocatable :: columns(:, :)  !! (m, 0:k), without weights
        real(wp), allocatable :: y_squared(:), point(:), parts(:), z(:), low(:), high(:)
        real(wp), allocatable :: work(:), robust_weights(:), robust_y(:)
        integer(ip), pointer, contiguous :: linear(:)
        real(wp), pointer, contiguous :: y(:, :), costs(:, :), params(:, :, :)
    end type screen

contains

    !> Returns nonzero, having done nothing, if there is not enough memory.
    integer(c_int) function screen_starts(env, given, job) result(stat) &
        bind(c, name="pm_screen_starts")
        type(environment), intent(in) :: env
        type(model), intent(in) :: given(most_at_once)
        type(screen_job), intent(in) :: job
        integer(ip), parameter :: cached = 16384  !! numbers of y
        type(screen) :: s
        integer(ip) :: first, together

        call open_screen(s, env, given, job, stat)
        if (stat /= 0) return
        together = 1
        if (job%shares_values /= 0) together = max(cached/job%m, 64_ip)
        do first = 1, job%count, together
            call screen_curves(s, job, first, min(first + together - 1, job%count))
        end do
    end function screen_starts

    subroutine open_screen(s, env, given, job, stat)
        type(screen), intent(out) :: s
        type(environment), intent(in) :: env
        type(model), intent(in) :: given(most_at_once)
        type(screen_job), intent(in) :: job
        integer, intent(out) :: stat
        integer(ip) :: curve

        associate (m => job%m, k => job%k)
            call open_evaluator(s%source, env, given, stat)
            if (stat == 0) call open_basis(s%weighted, m, k, stat)
            if (stat == 0) call open_basis(s%reweighted, m, k, stat)
            if (stat == 0) allocate (s%columns(m, 0:k), s%y_squared(job%count), s%point(job%n), &
                s%parts(k), s%z(k), s%low(k), s%high(k), s%work(m), s%robust_weights(m), &
                s%robust_y(m), stat=stat)
            if (stat /= 0) return
            call c_f_pointer(job%linear, s%linear, [k])
            call c_f_pointer(job%y%first, s%y, [m, job%count])
            call c_f_pointer(job%costs, s%costs, [job%groups, job%count])
            call c_f_pointer(job%params, s%params, [job%n, job%groups, job%count])
            s%costs = infinity
            do curve = 1, job%count
                s%y_squared(curve) = dot(m, s%y(:, curve), s%y(:, curve))
            end do
        end associate
    end subroutine open_screen

    !> These curves have the same candidates, bounds and model values.
    subroutine screen_curves(s, job, first, last)
        type(screen), intent(inout) :: s
        type(screen_job), intent(in) :: job
        integer(ip), value :: first, last
        real(wp), pointer, contiguous :: row(:), candidates(:, :, :), probes(:), lower(:), &
            upper(:), weights(:)
        real(wp) :: cost
        integer(ip) :: curve, group, member

        call find_row(job%candidates, first - 1, job%n*job%group_size*job%groups, row)
        candidates(1:job%n, 1:job%group_size, 1:job%groups) => row
        call find_row(job%probes, first - 1, job%k, probes)
        call find_row(job%lower, first - 1, job%k, lower)
        call find_row(job%upper, first - 1, job%k, upper)
        do group = 1, job%groups
            do member = 1, job%group_size
                if (s%source%cancelled) return
                s%point = candidates(:, member, group)
                if (.not. has_columns(s, job, first - 1, probes)) cycle
                s%low = lower - s%point(s%linear)
                s%high = upper - s%point(s%linear)
                do curve = first, last
                    if (curve == first .or. job%weights%stride /= 0) then
                        call find_row(job%weights, curve - 1, job%m, weights)
                        call weigh(s%weighted, s%columns, weights)
                    end if
                    if (.not. s%weighted%is_usable) cycle
                    call project(s%weighted, s%y(:, curve), s%y_squared(curve), s%parts, s%work, &
                        cost)
                    if (is_robust(job) .or. cost < s%costs(group, curve)) then
                        call compete(s, job, group, curve, lower, upper, cost)
                    end if
                end do
                call count_effort(s%source, (last - first)*job%m)
            end do
        end do
    end subroutine screen_curves

    pure logical function is_robust(job)
        type(screen_job), intent(in) :: job

        is_robust = job%loss /= linear_loss .and. job%loss /= poisson_loss
    end function is_robust

    !> Evaluate the model at the point, and with each linear parameter moved to its probe.
    logical function has_columns(s, job, problem, probes)
        type(screen), intent(inout) :: s
        type(screen_job), intent(in) :: job
        integer(ip), value :: problem
        real(wp), intent(in) :: probes(job%k)
        real(wp), pointer, contiguous :: values(:)
        real(wp) :: base
        integer(c_int) :: code
        integer(ip) :: j

        has_columns = .false.
        call ask(s%source, problem, base_values, s%point, code)
        if (code < 0) return
        call c_f_pointer(s%source%vectors(1), values, [job%m])
        s%columns(:, 0) = values
        do j = 1, job%k
            base = s%point(s%linear(j))
            if (probes(j) == base) then  ! its bounds are equal
                s%columns(:, j) = 0
                cycle
            end if
            s%point(s%linear(j)) = probes(j)
            call ask(s%source, problem, s%linear(j), s%point, code)
            s%point(s%linear(j)) = base
            if (code < 0) return
            call c_f_pointer(s%source%vectors(1), values, [job%m])
            s%columns(:, j) = (values - s%columns(:, 0))*(1/(probes(j) - base))
        end do
        has_columns = .true.
    end function has_columns

    !> Finish a candidate that `project` has begun, and keep it if it is the best of its group.
    subroutine compete(s, job, group, curve, lower, upper, cost)
        type(screen), intent(inout) :: s
        type(screen_job), intent(in) :: job
        integer(ip), value :: group, curve
        real(wp), intent(in) :: lower(job%k), upper(job%k)
        real(wp), value :: cost
        integer(ip) :: j

        call solve(s%weighted, s%parts, s%low, s%high, s%z, cost)
        if (is_robust(job)) call reweigh(s, job, s%y(:, curve), cost)
        if (.not. cost < s%costs(group, curve)) return
        if (job%loss == poisson_loss) then
            call combine(s%weighted, s%z, s%work)
            if (any(s%work < 0 .or. (s%work == 0 .and. s%y(:, curve) > 0))) return
        end if
        s%costs(group, curve) = cost
        s%params(:, group, curve) = s%point
        do j = 1, job%k
            s%params(s%linear(j), group, curve) = &
                min(max(s%point(s%linear(j)) + s%z(j), lower(j)), upper(j))
        end do
    end subroutine compete

    pure subroutine combine(this, z, values)
        type(basis), intent(in) :: this
        real(wp), intent(in) :: z(this%k)
        real(wp), intent(out) :: values(this%m)
        integer(ip) :: j

        values = this%columns(:, 0)
        do j = 1, this%k
            values = values + z(j)*this%columns(:, j)
        end do
    end subroutine combine

    !> A few steps of iteratively reweighted least squares, and the robust cost after them.
    pure subroutine reweigh(s, job, y, cost)
        type(screen), intent(inout) :: s
        type(screen_job), intent(in) :: job
        real(wp), intent(in) :: y(job%m)
        real(wp), intent(out) :: cost
        integer, parameter :: steps = 2
        real(wp) :: weight, curvature
        integer(ip) :: i
        integer :: step

        do step = 1, merge(steps, 0, job%k > 0)
            call combine(s%weighted, s%z, s%work)
            do i = 1, job%m
                call robust_slopes(job%loss, ((y(i) - s%work(i))/job%f_scale)**2, weight, curvature)
                s%robust_weights(i) = sqrt(weight)
            end do
            call weigh(s%reweighted, s%weighted%columns, s%robust_weights)
            if (.not. s%reweighted%is_usable) exit
            s%robust_y = s%robust_weights*y
            call project(s%reweighted, s%robust_y, 0.0_wp, s%parts, s%work, cost)
            call solve(s%reweighted, s%parts, s%low, s%high, s%z, cost)
        end do
        call combine(s%weighted, s%z, s%work)
        s%work = y - s%work
        cost = robust_cost(job%loss, job%f_scale, job%m, s%work)
    end subroutine reweigh

end module pm_screening
