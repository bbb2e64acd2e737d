!> Several curves at once, one in each lane: their residuals and the columns of their Jacobians,
!> with the bits that `pm_curves` gives each alone. A point that is left out stays in its place, as
!> a row of zeros.
module pm_lane_curves
    use, intrinsic :: iso_c_binding, only: c_associated, c_f_pointer, c_int, c_loc, c_ptr
    use pm_base, only: before_cache_line, cache_line, ip, wp
    use pm_curves, only: curve
    use pm_fit_jobs, only: fit_job, linear_loss, not_a_number
    use pm_lane_models, only: ask_lanes, lane_model, load_lane
    use pm_lane_norms, only: add_products, add_squares, are_ample, copy_rows, first_rows, lanes, &
        take_roots
    use pm_models, only: base_jacobian, base_values, evaluator, is_given
    implicit none(type, external)
    private
    public :: lane_curves, open_lane_curves, seat_curve, put_points, get_points, lane_residuals, &
        lane_difference, lane_derivatives
    ! So that they stay calls, with every register to themselves.
    public :: weigh_misfits, difference_quotients, weigh_pair

    type :: lane_curves
        type(lane_model) :: model
        integer(ip) :: m
        logical :: is_plain  !! whether there are neither weights nor gaps
        !> Whether the model is asked the same for every curve, and whether `answers` holds what it
        !> says: the values, and then a vector for each free parameter.
        logical :: repeats, remembers = .false.
        logical :: has_one_jacobian = .false.  !! whether the data then leave no mark on it
        real(wp), pointer, contiguous :: answers(:, :, :)
        real(wp), pointer, contiguous :: p(:, :)       !! all parameters, at the base point
        real(wp), pointer, contiguous :: target(:, :)  !! NaN at a point that is left out
        real(wp), pointer, contiguous :: weights(:, :), f(:, :)
        real(wp) :: f_norms(lanes)
        real(wp), allocatable :: storage(:)
    end type lane_curves

contains

    !> The `model` is the caller's to open and to close. If it is the same for every curve, others
    !> may use it too, but not between `lane_residuals` and the Jacobian that follows.
    subroutine open_lane_curves(this, model, is_shared, job, n, at_starts, f, stat)
        type(lane_curves), intent(out), target :: this
        type(lane_model), intent(in) :: model
        logical, value :: is_shared  !! whether it is the same for every curve
        type(fit_job), intent(in) :: job
        integer(ip), value :: n      !! free parameters
        logical, value :: at_starts  !! whether every base point will be a curve's start
        real(wp), pointer, contiguous, intent(in) :: f(:, :)  !! where residuals are to go
        integer, intent(out) :: stat
        integer(ip) :: first, kept, m

        this%model = model
        m = job%m
        this%m = m
        this%is_plain = .not. (is_given(job%weights) .or. c_associated(job%keep))
        this%repeats = at_starts .and. is_shared .and. &
            all([job%start%stride, job%lower%stride, job%upper%stride] == 0)
        this%has_one_jacobian = job%exact /= 0 .and. job%loss == linear_loss .and. &
            job%weights%stride == 0 .and. .not. c_associated(job%keep)
        kept = merge(n, -1_ip, this%repeats)
        allocate (this%storage(cache_line + lanes*(job%n + m*(kept + 3))), source=1.0_wp, stat=stat)
        if (stat /= 0) return
        first = 1 + before_cache_line(this%storage(1))
        this%weights(1:lanes, 1:m) => this%storage(first:)
        this%target(1:lanes, 1:m) => this%storage(first + lanes*m:)
        this%f => f
        this%p(1:lanes, 1:job%n) => this%storage(first + 2*lanes*m:)
        this%answers(1:lanes, 1:m, 0:kept) => this%storage(first + lanes*(2*m + job%n):)
    end subroutine open_lane_curves

    subroutine seat_curve(this, l, c, job)
        type(lane_curves), intent(inout) :: this
        integer(ip), value :: l
        type(curve), intent(in) :: c
        type(fit_job), intent(in) :: job

        call load_lane(this%model, l, c%index)
        this%p(l, :) = c%p
        call put_points(this%m, l, c, c%target, not_a_number, this%target)
        if (is_given(job%weights)) call put_points(this%m, l, c, c%weights, 0.0_wp, this%weights)
    end subroutine seat_curve

    !> Put a value for each point that is kept in lane l, and `gap` in the other rows.
    pure subroutine put_points(m, l, c, values, gap, rows)
        integer(ip), value :: m, l
        type(curve), intent(in) :: c
        real(wp), intent(in) :: values(c%points)
        real(wp), value :: gap
        real(wp), intent(inout) :: rows(lanes, m)
        integer(ip) :: i

        if (c%points == m) then
            !GCC$ novector
            !GCC$ unroll 4
            do i = 1, m
                rows(l, i) = values(i)
            end do
            return
        end if
        !GCC$ novector
        !GCC$ unroll 4
        do i = 1, m
            rows(l, i) = gap
        end do
        !GCC$ novector
        !GCC$ unroll 4
        do i = 1, c%points
            rows(l, c%kept(i)) = values(i)
        end do
    end subroutine put_points

    pure subroutine get_points(m, l, c, rows, values)
        integer(ip), value :: m, l
        type(curve), intent(in) :: c
        real(wp), intent(in) :: rows(lanes, m)
        real(wp), intent(out) :: values(c%points)
        integer(ip) :: i

        if (c%points == m) then
            !GCC$ novector
            !GCC$ unroll 4
            do i = 1, m
                values(i) = rows(l, i)
            end do
        else
            values = rows(l, c%kept(:c%points))
        end if
    end subroutine get_points

    !> Make p the base point, and find the residuals there and their norms. `points` and `refused`
    !> are as for `lane_norms` and `ask_lanes`, here and below.
    subroutine lane_residuals(this, source, points, refused)
        type(lane_curves), intent(inout) :: this
        type(evaluator), intent(inout) :: source
        integer(ip), intent(in) :: points(lanes)
        integer(c_int), intent(inout) :: refused
        real(wp), pointer, contiguous :: values(:, :)
        real(wp) :: totals(lanes)

        if (.not. this%remembers) call ask_lanes(this%model, source, base_values, this%p, refused)
        call c_f_pointer(answer(this, source, 1_ip, 0_ip), values, [lanes, this%m])
        call weigh_misfits(this%is_plain, this%m, values, this%target, this%weights, this%f, totals)
        call take_roots(this%m, this%f, points, totals, this%f_norms)
    end subroutine lane_residuals

    !> Column j of the Jacobians, by moving parameter k.
    subroutine lane_difference(this, source, j, k, moved, steps, column, totals, refused)
        type(lane_curves), intent(inout) :: this
        type(evaluator), intent(inout) :: source
        integer(ip), value :: j, k
        real(wp), intent(in) :: moved(lanes), steps(lanes)
        real(wp), intent(out) :: column(lanes, this%m), totals(lanes)  !! and its sums of squares
        integer(c_int), intent(inout) :: refused
        real(wp), pointer, contiguous :: values(:, :)
        real(wp) :: home(lanes)

        if (.not. this%remembers) then
            call copy_rows(1_ip, this%p(:, k), home)
            call copy_rows(1_ip, moved, this%p(:, k))
            call ask_lanes(this%model, source, k, this%p, refused)
            call copy_rows(1_ip, home, this%p(:, k))
        end if
        call c_f_pointer(answer(this, source, 1_ip, j), values, [lanes, this%m])
        call difference_quotients(this%is_plain, this%m, values, this%target, this%weights, &
                                  this%f, steps, column, totals)
    end subroutine lane_difference

    !> The exact Jacobians, by the n `free` parameters.
    subroutine lane_derivatives(this, source, n, free, ld, columns, totals, refused)
        type(lane_curves), intent(inout) :: this
        type(evaluator), intent(inout) :: source
        integer(ip), value :: n, ld
        integer(ip), intent(in) :: free(n)
        !> Column n + 1 is left alone, but column n + 2 may be written.
        real(wp), intent(inout) :: columns(lanes, ld, n + 2), totals(lanes, n + 1)
        integer(c_int), intent(inout) :: refused
        real(wp), pointer, contiguous :: first(:, :), second(:, :)
        integer(ip) :: j, k

        if (.not. this%remembers) call ask_lanes(this%model, source, base_jacobian, this%p, refused)
        do j = 1, n, 2
            k = min(j + 1, n)
            call c_f_pointer(answer(this, source, free(j), j), first, [lanes, this%m])
            call c_f_pointer(answer(this, source, free(k), k), second, [lanes, this%m])
            call weigh_pair(this%is_plain, this%m, first, second, this%target, this%weights, &
                            columns(1, 1, j), columns(1, 1, merge(k, n + 2, j < n)), totals(1, j))
        end do
    end subroutine lane_derivatives

    !> Vector k of the model's last answer, which is remembered as number j.
    type(c_ptr) function answer(this, source, k, j)
        type(lane_curves), intent(inout) :: this
        type(evaluator), intent(in) :: source
        integer(ip), value :: k, j
        real(wp), pointer, contiguous :: values(:, :)

        if (this%remembers) then
            answer = c_loc(this%answers(1, 1, j))
            return
        end if
        answer = source%vectors(k)
        if (.not. this%repeats) return
        call c_f_pointer(answer, values, [lanes, this%m])
        call copy_rows(this%m, values, this%answers(:, :, j))
    end function answer

    pure subroutine weigh_misfits(is_plain, m, values, y, weights, f, totals)
        logical, value :: is_plain
        integer(ip), value :: m
        real(wp), intent(in) :: values(lanes, m), y(lanes, m), weights(lanes, m)
        real(wp), intent(out) :: f(lanes, m), totals(lanes)
        real(wp) :: sums(lanes)
        integer(ip) :: i, l

        sums = 0
        if (is_plain) then
            !GCC$ novector
            do i = 1, m
                !GCC$ unroll 4
                do l = 1, lanes
                    f(l, i) = values(l, i) - y(l, i)
                end do
                call add_squares(f(1, i), sums)
            end do
        else
            !GCC$ novector
            do i = 1, m
                !GCC$ unroll 4
                do l = 1, lanes
                    f(l, i) = weighed(values(l, i) - y(l, i), y(l, i), weights(l, i))
                end do
                call add_squares(f(1, i), sums)
            end do
        end if
        totals = sums
    end subroutine weigh_misfits

    pure subroutine difference_quotients(is_plain, m, values, y, weights, f, steps, column, totals)
        logical, value :: is_plain
        integer(ip), value :: m
        real(wp), intent(in) :: values(lanes, m), y(lanes, m), weights(lanes, m), f(lanes, m), &
            steps(lanes)
        real(wp), intent(out) :: column(lanes, m), totals(lanes)
        real(wp) :: sums(lanes)
        integer(ip) :: i, l

        sums = 0
        if (is_plain) then
            !GCC$ novector
            do i = 1, m
                !GCC$ unroll 4
                do l = 1, lanes
                    column(l, i) = ((values(l, i) - y(l, i)) - f(l, i))/steps(l)
                end do
                call add_squares(column(1, i), sums)
            end do
        else
            !GCC$ novector
            do i = 1, m
                !GCC$ unroll 4
                do l = 1, lanes
                    column(l, i) = (weighed(values(l, i) - y(l, i), y(l, i), weights(l, i)) &
                                    - f(l, i))/steps(l)
                end do
                call add_squares(column(1, i), sums)
            end do
        end if
        totals = sums
    end subroutine difference_quotients

    !> Two columns at a time, so that neither sum waits for its last addition.
    pure subroutine weigh_pair(is_plain, m, first, second, y, weights, a, b, totals)
        logical, value :: is_plain
        integer(ip), value :: m
        real(wp), intent(in) :: first(lanes, m), second(lanes, m), y(lanes, m), weights(lanes, m)
        real(wp), intent(out) :: a(lanes, m), b(lanes, m), totals(lanes, 2)
        real(wp) :: sums_a(lanes), sums_b(lanes)
        integer(ip) :: i, l, wary

        sums_a = 0
        sums_b = 0
        if (is_plain) then
            wary = min(m, first_rows)
            !GCC$ novector
            do i = 1, wary
                call copy_pair(first(1, i), second(1, i), a(1, i), b(1, i))
                call add_squares(a(1, i), sums_a)
                call add_squares(b(1, i), sums_b)
            end do
            if (are_ample(sums_a) .and. are_ample(sums_b)) then
                !GCC$ novector
                do i = wary + 1, m
                    call copy_pair(first(1, i), second(1, i), a(1, i), b(1, i))
                    call add_products(a(1, i), a(1, i), sums_a)
                    call add_products(b(1, i), b(1, i), sums_b)
                end do
            else
                !GCC$ novector
                do i = wary + 1, m
                    call copy_pair(first(1, i), second(1, i), a(1, i), b(1, i))
                    call add_squares(a(1, i), sums_a)
                    call add_squares(b(1, i), sums_b)
                end do
            end if
        else
            !GCC$ novector
            do i = 1, m
                !GCC$ unroll 4
                do l = 1, lanes
                    a(l, i) = weighed(first(l, i), y(l, i), weights(l, i))
                    b(l, i) = weighed(second(l, i), y(l, i), weights(l, i))
                end do
                call add_squares(a(1, i), sums_a)
                call add_squares(b(1, i), sums_b)
            end do
        end if
        totals(:, 1) = sums_a
        totals(:, 2) = sums_b
    end subroutine weigh_pair

    pure subroutine copy_pair(first, second, a, b)
        real(wp), intent(in) :: first(lanes), second(lanes)
        real(wp), intent(out) :: a(lanes), b(lanes)
        integer(ip) :: l

        !GCC$ unroll 4
        do l = 1, lanes
            a(l) = first(l)
            b(l) = second(l)
        end do
    end subroutine copy_pair

    elemental real(wp) function weighed(value, y, weight)
        real(wp), value :: value, y, weight

        weighed = merge(value*weight, 0.0_wp, y == y)
    end function weighed

end module pm_lane_curves
