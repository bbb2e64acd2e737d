!> One curve of a batch as a least-squares problem in its free parameters: its residual, its cost,
!> and its Jacobian. The points that are kept come first in every vector.
module pm_curves
    use, intrinsic :: iso_c_binding, only: c_associated, c_f_pointer, c_int, c_int8_t, c_loc, &
        c_ptr
    use pm_base, only: ip, is_finite, wp
    use pm_differences, only: difference_step
    use pm_fit_jobs, only: fit_job, linear_loss, poisson_loss
    use pm_long_sums, only: long_norm, long_vector
    use pm_losses, only: deviance, poisson_row, robust_cost, robust_rows, tuning
    use pm_medians, only: residual_spread
    use pm_models, only: ask, base_jacobian, base_values, evaluator, find_row, is_given, pardon
    use pm_norms, only: enorm
    implicit none(type, external)
    private
    public :: curve, open_curve, load_curve, evaluate_at, evaluate_moved, model_values, &
        get_residual, cost_norm, get_jacobian, exact_jacobian, apply_loss, whiten, &
        magnitude, own_f_scale, step_within, step_shows, loss_rows, natural_size, longest_from_bound

    type :: curve
        integer(ip) :: index   !! in the batch, from 0
        integer(ip) :: points  !! how many are kept
        integer(ip) :: n       !! how many parameters are free
        integer(ip) :: probed = 0  !! evaluations made for accurate differences
        logical :: exploring = .false.  !! whether MINPACK's run would not have asked for this point
        logical :: bounded
        real(wp) :: size       !! the magnitude of the weighted data
        real(wp) :: f_scale    !! of a robust loss; 0 until the first residual has given it
        integer(ip), allocatable :: free(:), kept(:)
        real(wp), allocatable :: p(:)  !! all parameters, as last given to the model
        real(wp), allocatable :: start(:), lower(:), upper(:)  !! of the free ones
        real(wp), allocatable :: found_sizes(:)  !! of those that the check has found to be large
        real(wp), pointer, contiguous :: y(:), weights(:)
        !> What is taken from the model to give the residual: y, but nothing for Poisson's loss,
        !> which needs all the digits of a small mean.
        real(wp), pointer, contiguous :: target(:)
        real(wp), allocatable :: own_y(:), own_weights(:), zeros(:), picked(:), scratch(:)
    end type curve

contains

    subroutine open_curve(c, job, stat)
        type(curve), intent(out) :: c
        type(fit_job), intent(in) :: job
        integer, intent(out) :: stat
        integer(c_int8_t), pointer :: is_fixed(:)
        integer(ip) :: j, m

        call c_f_pointer(job%is_fixed, is_fixed, [job%n])
        c%n = count(is_fixed == 0, kind=ip)
        m = job%m
        allocate (c%free(c%n), c%kept(m), c%p(job%n), c%start(c%n), c%lower(c%n), c%upper(c%n), &
                  c%own_y(m), c%own_weights(m), c%zeros(m), c%picked(m), c%scratch(m), &
                  c%found_sizes(c%n), stat=stat)
        if (stat /= 0) return
        c%n = 0
        do j = 1, job%n
            if (is_fixed(j) /= 0) cycle
            c%n = c%n + 1
            c%free(c%n) = j
        end do
        c%bounded = is_given(job%lower)
        c%lower(:) = -huge(1.0_wp)
        c%upper(:) = huge(1.0_wp)
        c%own_weights(:) = 1
        if (job%loss == poisson_loss) c%zeros(:) = 0
    end subroutine open_curve

    subroutine load_curve(c, job, index, usable)
        type(curve), intent(inout), target :: c
        type(fit_job), intent(in) :: job
        integer(ip), value :: index
        logical, intent(out) :: usable  !! whether its data and its start can be computed with
        real(wp), pointer, contiguous :: given(:)

        c%index = index
        c%f_scale = job%f_scale
        call find_row(job%start, index, job%n, given)
        c%p(:) = given
        call gather(c%n, c%free, given, c%start)
        if (c%bounded) then
            call find_row(job%lower, index, job%n, given)
            call gather(c%n, c%free, given, c%lower)
            call find_row(job%upper, index, job%n, given)
            call gather(c%n, c%free, given, c%upper)
        end if

        c%points = job%m
        call find_row(job%y, index, job%m, c%y)
        c%weights => c%own_weights
        if (is_given(job%weights)) call find_row(job%weights, index, job%m, c%weights)
        if (c_associated(job%keep)) call leave_out_points(c, job)
        c%target => c%y
        if (job%loss == poisson_loss) c%target => c%zeros

        if (is_given(job%weights)) then
            call multiply(c%points, c%y, c%weights, c%scratch)
            c%size = magnitude(c%points, c%scratch)
        else
            c%size = magnitude(c%points, c%y)
        end if
        usable = all(is_finite(c%p))
        if (.not. is_finite(c%size)) usable = usable .and. all(is_finite(c%y(:c%points)))
        if (job%loss == poisson_loss) usable = usable .and. all(c%y(:c%points) >= 0)
    end subroutine load_curve

    subroutine leave_out_points(c, job)
        type(curve), intent(inout), target :: c
        type(fit_job), intent(in) :: job
        integer(c_int8_t), pointer :: keep(:, :)
        integer(ip) :: i, points

        call c_f_pointer(job%keep, keep, [job%m, job%count])
        points = 0
        do i = 1, job%m
            c%kept(points + 1) = i
            points = points + merge(1, 0, keep(i, c%index + 1) /= 0)
        end do
        c%points = points
        if (points == job%m) return
        call gather(points, c%kept, c%y, c%own_y)
        c%y => c%own_y
        if (is_given(job%weights)) call gather(points, c%kept, c%weights, c%own_weights)
        c%weights => c%own_weights
    end subroutine leave_out_points

    !> A value that is surely not too large for free parameter j, which is now at x.
    pure real(wp) function natural_size(c, j, x)
        type(curve), intent(in) :: c
        integer(ip), intent(in) :: j
        real(wp), intent(in) :: x

        natural_size = max(abs(x), abs(c%start(j)), 1.0_wp, c%found_sizes(j))
    end function natural_size

    !> While exploring, an exception from a Python model only says that it is not defined there.
    subroutine ask_model(c, source, request, code)
        type(curve), intent(in) :: c
        type(evaluator), intent(inout) :: source
        integer(ip), value :: request
        integer(c_int), intent(out) :: code
        integer(c_int) :: refusal

        call ask(source, c%index, request, c%p, code)
        if (code >= 0 .or. .not. c%exploring .or. source%keeps_base) return
        call ask(source, c%index, pardon, c%p, refusal)
        if (refusal == 0) code = 0
    end subroutine ask_model

    !> Make x the model's base point.
    subroutine evaluate_at(c, source, x, code)
        type(curve), intent(inout) :: c
        type(evaluator), intent(inout) :: source
        real(wp), intent(in) :: x(c%n)
        integer(c_int), intent(out) :: code
        integer(ip) :: j

        do j = 1, c%n
            c%p(c%free(j)) = x(j)
        end do
        call ask_model(c, source, base_values, code)
    end subroutine evaluate_at

    !> Evaluate with one parameter moved from the base point.
    subroutine evaluate_moved(c, source, j, moved, code)
        type(curve), intent(inout) :: c
        type(evaluator), intent(inout) :: source
        integer(ip), value :: j
        real(wp), value :: moved
        integer(c_int), intent(out) :: code
        real(wp) :: home

        home = c%p(c%free(j))
        c%p(c%free(j)) = moved
        call ask_model(c, source, c%free(j), code)
        c%p(c%free(j)) = home
    end subroutine evaluate_moved

    !> Column k of the model's last answer, at the points that are kept.
    type(c_ptr) function at_points(c, source, k)
        type(curve), intent(inout), target :: c
        type(evaluator), intent(in) :: source
        integer(ip), value :: k
        real(wp), pointer, contiguous :: values(:)

        at_points = source%vectors(k)
        if (c%points == source%m) return
        call c_f_pointer(at_points, values, [source%m])
        call gather(c%points, c%kept, values, c%picked)
        at_points = c_loc(c%picked)
    end function at_points

    !> The same, weighted.
    subroutine model_values(c, source, k, weighted)
        type(curve), intent(inout), target :: c
        type(evaluator), intent(in) :: source
        integer(ip), value :: k
        real(wp), intent(out) :: weighted(c%points)
        real(wp), pointer, contiguous :: values(:)

        call c_f_pointer(at_points(c, source, k), values, [c%points])
        call multiply(c%points, values, c%weights, weighted)
    end subroutine model_values

    !> The residual of the model's last answer.
    subroutine get_residual(c, source, f)
        type(curve), intent(inout), target :: c
        type(evaluator), intent(in) :: source
        real(wp), intent(out) :: f(c%points)
        real(wp), pointer, contiguous :: values(:)

        call c_f_pointer(at_points(c, source, 1_ip), values, [c%points])
        call weigh_misfit(c%points, values, c%target, c%weights, f)
    end subroutine get_residual

    !> The square root of the cost of the residual f.
    real(wp) function cost_norm(c, job, f)
        type(curve), intent(inout) :: c
        type(fit_job), intent(in) :: job
        real(wp), intent(in) :: f(c%points)

        if (job%loss == poisson_loss) then
            cost_norm = sqrt(sum(deviance(f, c%y(:c%points))))
        else if (job%loss == linear_loss .and. .not. c_associated(job%whitener)) then
            if (c%points < long_vector) then
                cost_norm = enorm(c%points, f)
            else
                cost_norm = long_norm(c%points, f)
            end if
        else
            if (job%loss /= linear_loss .and. c%f_scale == 0) c%f_scale = own_f_scale(c, job, f)
            c%scratch(:c%points) = f
            call whiten(job, c%points, c%scratch)
            if (job%loss == linear_loss) then
                cost_norm = enorm(c%points, c%scratch)
            else
                cost_norm = sqrt(robust_cost(job%loss, c%f_scale, c%points, c%scratch))
            end if
        end if
    end function cost_norm

    !> The f_scale that suits the residual f, but none that rounding error could reach.
    real(wp) function own_f_scale(c, job, f)
        type(curve), intent(inout) :: c
        type(fit_job), intent(in) :: job
        real(wp), intent(in) :: f(c%points)
        real(wp) :: least

        c%scratch(:c%points) = f
        call whiten(job, c%points, c%scratch)
        least = 1.0e-12_wp*(c%size + magnitude(c%points, c%scratch))/real(c%points, wp)
        own_f_scale = max(tuning(job%loss)*residual_spread(c%points, c%n, c%scratch), least)
        if (.not. (own_f_scale > 0 .and. is_finite(own_f_scale))) own_f_scale = 1
    end function own_f_scale

    !> The Jacobian of the residual, which is f at the base point x.
    subroutine get_jacobian(c, job, source, x, f, relative, jacobian, nfev, njev, code)
        type(curve), intent(inout), target :: c
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        real(wp), intent(in) :: x(c%n), f(c%points)
        real(wp), value :: relative  !! the relative difference step
        real(wp), intent(inout) :: jacobian(job%m, c%n)
        integer(ip), intent(inout) :: nfev, njev
        integer(c_int), intent(out) :: code
        integer(ip) :: j
        logical :: on_bound

        code = 0
        if (job%exact /= 0) then
            njev = njev + 1
            call exact_jacobian(c, job, source, jacobian, code)
            if (code < 0) return
        else
            nfev = nfev + c%n
        end if
        do j = 1, c%n
            on_bound = c%bounded .and. (x(j) == c%lower(j) .or. x(j) == c%upper(j))
            if (job%exact /= 0) then
                ! A derivative may be infinite, like that of sqrt(p) at 0, or have no rule.
                if (is_finite(magnitude(c%points, jacobian(1, j)))) cycle
                nfev = nfev + 1
            end if
            if (on_bound) then
                call difference_from_bound(c, source, j, x(j), f, relative, jacobian(1, j), nfev, &
                                           code)
            else
                call difference(c, source, j, x(j), difference_step(x(j), relative), f, &
                                jacobian(1, j), code)
            end if
            if (code < 0) return
        end do
    end subroutine get_jacobian

    subroutine exact_jacobian(c, job, source, jacobian, code)
        type(curve), intent(inout), target :: c
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        real(wp), intent(inout) :: jacobian(job%m, c%n)
        integer(c_int), intent(out) :: code
        integer(ip) :: j

        call ask_model(c, source, base_jacobian, code)
        if (code < 0) return
        do j = 1, c%n
            call model_values(c, source, c%free(j), jacobian(1, j))
        end do
    end subroutine exact_jacobian

    !> MINPACK's forward step, turned round or cut short if it would leave the box.
    pure subroutine step_within(c, j, home, step, moved)
        type(curve), intent(in) :: c
        integer(ip), value :: j
        real(wp), value :: home
        real(wp), intent(inout) :: step
        real(wp), intent(out) :: moved

        moved = home + step
        if (c%bounded .and. moved > c%upper(j)) then
            moved = max(home - step, c%lower(j))
            if (c%upper(j) - home > home - moved) moved = c%upper(j)
            step = moved - home
        end if
    end subroutine step_within

    subroutine difference(c, source, j, home, step, f, column, code)
        type(curve), intent(inout), target :: c
        type(evaluator), intent(inout) :: source
        integer(ip), value :: j
        real(wp), value :: home, step
        real(wp), intent(in) :: f(c%points)
        real(wp), intent(out) :: column(c%points)
        integer(c_int), intent(out) :: code
        real(wp), pointer, contiguous :: values(:)
        real(wp) :: moved

        call step_within(c, j, home, step, moved)
        code = 0
        if (step == 0) then
            column = 0
            return
        end if
        call evaluate_moved(c, source, j, moved, code)
        if (code < 0) return
        call c_f_pointer(at_points(c, source, 1_ip), values, [c%points])
        call difference_quotient(c%points, values, c%target, c%weights, f, step, column)
    end subroutine difference

    !> A bound like 1e-12 says nothing of a parameter's size, and a step in proportion to it would
    !> be lost, leaving the parameter there for good. Lengthen the step until it shows.
    subroutine difference_from_bound(c, source, j, home, f, relative, column, nfev, code)
        type(curve), intent(inout), target :: c
        type(evaluator), intent(inout) :: source
        integer(ip), value :: j
        real(wp), value :: home, relative
        real(wp), intent(in) :: f(c%points)
        real(wp), intent(out) :: column(c%points)
        integer(ip), intent(inout) :: nfev
        integer(c_int), intent(out) :: code
        real(wp) :: step, longest, wanted, change

        step = difference_step(home, relative)
        longest = longest_from_bound(c, j, home)
        wanted = relative*(c%size + magnitude(c%points, f))
        do
            call difference(c, source, j, home, step, f, column, code)
            if (code < 0 .or. step >= longest) return
            change = step*magnitude(c%points, column)
            if (step_shows(change, wanted)) return
            step = min(longest, step*min(1.0e6_wp, 0.1_wp*wanted/change))
            nfev = nfev + 1
        end do
    end subroutine difference_from_bound

    pure real(wp) function longest_from_bound(c, j, home) result(step)
        type(curve), intent(in) :: c
        integer(ip), intent(in) :: j
        real(wp), intent(in) :: home

        step = min(1.0e-3_wp*max(abs(home), abs(c%start(j)), 1.0_wp), c%upper(j) - c%lower(j))
    end function longest_from_bound

    !> Whether a step changed the residual by enough, beside the change that was `wanted` of it.
    elemental logical function step_shows(change, wanted)
        real(wp), intent(in) :: change, wanted

        step_shows = .not. change < 1.0e-3_wp*wanted
    end function step_shows

    !> Turn the Jacobian and the residual, side by side, into those of the cost.
    subroutine apply_loss(c, job, near, system)
        type(curve), intent(inout) :: c
        type(fit_job), intent(in) :: job
        logical, value :: near  !! whether the minimum is close
        real(wp), intent(inout) :: system(job%m, c%n + 1)
        integer(ip) :: j

        if (c_associated(job%whitener)) then
            do j = 1, c%n + 1
                call whiten(job, c%points, system(1, j))
            end do
        end if
        if (job%loss == linear_loss) return
        call loss_rows(c, job, near, system(1, c%n + 1))
        do j = 1, c%n
            system(:c%points, j) = system(:c%points, j)*c%scratch(:c%points)
        end do
    end subroutine apply_loss

    !> Turn the residual into the cost's right side. The scale of each row goes to `scratch`.
    subroutine loss_rows(c, job, near, f)
        type(curve), intent(inout) :: c
        type(fit_job), intent(in) :: job
        logical, value :: near
        real(wp), intent(inout) :: f(c%points)

        if (job%loss == poisson_loss) then
            call poisson_row(c%y(:c%points), f, c%scratch(:c%points))
        else
            call robust_rows(job%loss, c%f_scale, near, c%points, f, c%scratch)
        end if
    end subroutine loss_rows

    !> Divide by the lower Cholesky factor of the data's covariance matrix, if there is one.
    subroutine whiten(job, m, v)
        type(fit_job), intent(in) :: job
        integer(ip), value :: m
        real(wp), intent(inout) :: v(m)
        real(wp), pointer, contiguous :: factor(:, :)
        integer(ip) :: i, j

        if (.not. c_associated(job%whitener)) return
        call c_f_pointer(job%whitener, factor, [job%m, job%m])
        do j = 1, m
            v(j) = v(j)/factor(j, j)
            do i = j + 1, m
                v(i) = v(i) - factor(i, j)*v(j)
            end do
        end do
    end subroutine whiten

    !> The sum of magnitudes. Only judgements rest on it, so it may be taken in four parts.
    pure real(wp) function magnitude(m, v)
        integer(ip), value :: m
        real(wp), intent(in) :: v(m)
        real(wp) :: parts(4)
        integer(ip) :: i, l

        parts = 0
        do i = 0, m - 4, 4
            !GCC$ unroll 1
            do l = 1, 4
                parts(l) = parts(l) + abs(v(i + l))
            end do
        end do
        magnitude = (parts(1) + parts(2)) + (parts(3) + parts(4))
        do i = m - mod(m, 4_ip) + 1, m
            magnitude = magnitude + abs(v(i))
        end do
    end function magnitude

    ! The loops below have routines of their own so that the compiler knows that nothing overlaps.

    pure subroutine gather(m, places, source, picked)
        integer(ip), value :: m
        integer(ip), intent(in) :: places(m)
        real(wp), intent(in) :: source(*)
        real(wp), intent(out) :: picked(m)

        picked = source(places)
    end subroutine gather

    pure subroutine multiply(m, values, weights, product)
        integer(ip), value :: m
        real(wp), intent(in) :: values(m), weights(m)
        real(wp), intent(out) :: product(m)
        integer(ip) :: i

        !GCC$ unroll 4
        do i = 1, m
            product(i) = values(i)*weights(i)
        end do
    end subroutine multiply

    pure subroutine weigh_misfit(m, values, y, weights, f)
        integer(ip), value :: m
        real(wp), intent(in) :: values(m), y(m), weights(m)
        real(wp), intent(out) :: f(m)
        integer(ip) :: i

        !GCC$ unroll 4
        do i = 1, m
            f(i) = (values(i) - y(i))*weights(i)
        end do
    end subroutine weigh_misfit

    pure subroutine difference_quotient(m, values, y, weights, f, step, column)
        integer(ip), value :: m
        real(wp), intent(in) :: values(m), y(m), weights(m), f(m)
        real(wp), value :: step
        real(wp), intent(out) :: column(m)

        column = ((values - y)*weights - f)/step
    end subroutine difference_quotient

end module pm_curves
