!> The linear model of a fit at its current point, from an accurate Jacobian, and the test of a
!> minimum that it gives.
!>
!> The test is the relative offset of Bates and Watts (1981): the length of the Gauss-Newton step in
!> standard errors. No change of units or of origin alters it.
module pm_tangents
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: ip, is_finite, larger, wp
    use pm_curves, only: cost_norm, curve, evaluate_at, evaluate_moved, exact_jacobian, &
        get_residual, magnitude, model_values, whiten
    use pm_fit_jobs, only: fit_job, linear_loss, poisson_loss
    use pm_fits, only: fit
    use pm_losses, only: poisson_row, relaxed_deviance, relaxed_row, robust_cost, robust_rows
    use pm_medians, only: residual_spread
    use pm_models, only: evaluator
    use pm_norms, only: enorm
    use pm_products, only: dot
    use pm_ranks, only: compensation, factor_columns, factors, open_factors
    use pm_sensitivity, only: careful_differences, difference_along, differencing, probe
    use pm_thresholds, only: has_no_effect, is_on_bound, room_of, rounding_level, signal_share, &
        size_of_data, small_offset, ulp
    implicit none(type, external)
    private
    public :: tangent, open_tangent, reset_tangent, linearise, sharpen, take_jacobian, norm_at, &
        least_change

    type :: tangent
        integer(c_int) :: code  !! negative once the model has ended the fit; it is not called again
        logical :: exact        !! whether the model's own derivatives are used
        logical :: utmost       !! see `differencing`
        logical :: current      !! whether all below belongs to the fit's point
        logical :: finite       !! whether every column that matters is
        real(wp) :: offset      !! the length of the part of the residual that a step could remove
        real(wp) :: noise       !! the offset that amounts to one standard error
        real(wp) :: pattern     !! the correlation between neighbouring residuals
        real(wp) :: size        !! of the data, as the cost weighs them
        real(wp) :: rounding    !! the offset that rounding error alone can give
        real(wp), allocatable :: jacobian(:, :), residual(:)  !! weighted and whitened
        real(wp), allocatable :: scales(:)  !! of the rows
        real(wp), allocatable :: errors(:)  !! of the columns, relative
        type(differencing) :: how
        type(probe), allocatable :: probes(:)
        logical, allocatable :: on_bound(:)
        logical, allocatable :: dead(:)     !! columns that are zero, or all error
        logical, allocatable :: frozen(:)   !! parameters that a step is not to move
        logical, allocatable :: wanted(:)   !! work
        real(wp) :: softness                !! 0, or see `relaxed_deviance`
        real(wp), allocatable :: floors(:)
        type(factors) :: qr                 !! of the columns that a step may use
        real(wp), allocatable :: base(:), other(:)  !! work
    end type tangent

contains

    subroutine open_tangent(t, m, n, stat)
        type(tangent), intent(out) :: t
        integer(ip), value :: m, n
        integer, intent(out) :: stat

        allocate (t%jacobian(m, n), t%residual(m), t%scales(m), t%errors(n), t%probes(n), &
                  t%on_bound(n), t%dead(n), t%frozen(n), t%wanted(n), t%base(m), t%other(m), &
                  t%floors(m), stat=stat)
        if (stat == 0) call open_factors(t%qr, n, stat)
    end subroutine open_tangent

    !> Forget the last fit, so that none affects the bits of another.
    subroutine reset_tangent(t, job)
        type(tangent), intent(inout) :: t
        type(fit_job), intent(in) :: job

        t%code = 0
        t%exact = job%exact /= 0
        t%utmost = .false.
        t%softness = 0
        t%current = .false.
        t%probes(:) = probe()
        t%frozen(:) = .false.
    end subroutine reset_tangent

    !> The root of the least change of the cost that means anything.
    pure real(wp) function least_change(t)
        type(tangent), intent(in) :: t

        least_change = max(small_offset*t%noise, t%rounding, sqrt(t%rounding)*sqrt(t%noise))
    end function least_change

    !> The root of the cost at x, which becomes the model's base point. `other` gets its residual.
    real(wp) function norm_at(c, job, source, t, x) result(norm)
        type(curve), intent(inout) :: c
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        real(wp), intent(in) :: x(c%n)

        norm = huge(norm)
        if (t%code >= 0) call evaluate_at(c, source, x, t%code)
        if (t%code < 0) return
        call get_residual(c, source, t%other)
        if (t%softness > 0) then
            norm = sqrt(sum(relaxed_deviance(t%other(:c%points), c%y(:c%points), &
                                             t%floors(:c%points), t%softness)))
        else
            norm = cost_norm(c, job, t%other)
        end if
    end function norm_at

    !> Take the Jacobian at the fit's point, and find the offset.
    subroutine linearise(this, job, source, t)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t

        this%c%probed = 0
        call take_jacobian(this, job, source, t)
        if (t%code < 0) return
        if (t%finite) call find_offset(this, job, source, t)
        if (t%finite .and. t%utmost) call resolve_weak_columns(this, job, source, t)
        t%current = .true.
    end subroutine linearise

    !> Make the tangent current, with differences at their utmost if errors in them, magnified by
    !> the correlations, could matter.
    subroutine sharpen(this, job, source, t)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        real(wp), parameter :: tolerable = 1.0e-3_wp
        integer(ip) :: j

        if (.not. t%current) call linearise(this, job, source, t)
        if (t%code < 0 .or. t%utmost .or. .not. t%finite) return
        do j = 1, this%c%n
            if (t%errors(j) == 0 .or. t%errors(j) == 1 .or. t%on_bound(j)) cycle
            if (t%dead(j) .or. t%qr%dependent(j)) t%utmost = .true.
            if (t%errors(j)**2*t%qr%cov(j, j) > tolerable**2) t%utmost = .true.
        end do
        if (t%utmost) call linearise(this, job, source, t)
    end subroutine sharpen

    !> A column that the others all but account for, like those of w and phase in cos(w*t + phase)
    !> with t a date, is rebuilt from them and a difference of what is left, so their errors cancel.
    subroutine resolve_weak_columns(this, job, source, t)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        real(wp) :: direction(this%c%n), error, worst, blur
        integer(ip) :: i, j, k, strong, live, m

        m = this%c%points
        live = count(t%qr%norms > 0, kind=ip)
        blur = maxval(t%errors, t%qr%norms > 0)
        strong = 0
        do k = 1, live
            if (abs(t%qr%r(k, k)) > min(1.0e3_wp*blur, 0.01_wp)) strong = strong + 1
        end do
        if (strong == 0 .or. strong == live) return
        worst = ulp
        associate (left => this%system(:m, 1), order => t%qr%order)
            do k = strong + 1, live
                j = order(k)
                if (t%errors(j) == 0) return
                call compensation(this%c%n, t%qr, strong, k, direction)
                call difference_along(this%c, source, this%x, direction, t%probes(j)%slope, &
                                      t%how, t%base, left, t%other, error, t%code)
                if (t%code < 0 .or. error > 0.01_wp) return
                error = error*magnitude(m, left)/t%probes(j)%slope
                if (error > blur/10) return
                worst = max(worst, error)
                call whiten(job, m, left)
                do i = 1, strong
                    left = left - direction(order(i))*t%jacobian(:m, order(i))
                end do
                t%other(:m) = left - t%jacobian(:m, j)
                if (.not. magnitude(m, t%other) < 10*blur*magnitude(m, left)) return
                t%jacobian(:m, j) = left
            end do
        end associate
        where (t%qr%norms > 0) t%errors = min(t%errors, worst)
        call find_offset(this, job, source, t)
    end subroutine resolve_weak_columns

    !> The Jacobian and the residual at the fit's point. An exact column that is zero or not finite
    !> may hide a slope, so a difference takes its place.
    subroutine take_jacobian(this, job, source, t, only)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        logical, intent(in), optional :: only(this%c%n)  !! the columns needed; the others are dead
        real(wp) :: slope, terms, scatter
        integer(ip) :: j, m, n
        integer :: pass

        m = this%c%points
        n = this%c%n
        if (t%code >= 0) call evaluate_at(this%c, source, this%x, t%code)
        if (t%code < 0) return
        call model_values(this%c, source, 1_ip, t%base)
        call get_residual(this%c, source, t%residual)
        if (t%exact) then
            call exact_jacobian(this%c, job, source, t%jacobian, t%code)
            if (t%code < 0) return
        end if

        terms = magnitude(m, t%base)
        scatter = magnitude(m, t%residual)/real(m, wp)
        t%how = differencing(larger(job%options%epsfcn, ulp), terms, &
                             min(max(scatter, 1.0e-7_wp*terms), 1.0e-3_wp*terms), t%utmost)
        do j = 1, n
            t%on_bound(j) = is_on_bound(this, j)
            if (t%on_bound(j)) t%on_bound(j) = .not. gap_shows(this, source, t, j)
            if (t%code < 0) return
            t%errors(j) = 1
            if (.not. t%exact) cycle
            slope = magnitude(m, t%jacobian(1, j))
            if (.not. (slope > 0 .and. is_finite(slope))) cycle
            t%errors(j) = 0
            t%how%terms = t%how%terms + abs(this%x(j))*slope
        end do
        ! A slope on a bound may be infinite, and must not spoil the steps of the others.
        do pass = 1, 2
            t%wanted(:) = t%errors /= 0 .and. (t%on_bound .eqv. pass == 2)
            if (present(only)) t%wanted(:) = t%wanted .and. only
            if (.not. any(t%wanted)) cycle
            call careful_differences(this%c, source, this%x, t%wanted, t%how, job%m, t%base, &
                                     t%jacobian, t%probes, t%errors, t%other, t%code)
            if (t%code < 0) return
        end do

        associate (norms => this%work1)
            do j = 1, n
                if (present(only)) then
                    if (.not. only(j)) t%jacobian(:m, j) = 0
                end if
                norms(j) = enorm(m, t%jacobian(1, j))
            end do
            terms = size_of_data(this%c) + sum(norms*abs(this%x), .not. t%on_bound)
            t%finite = is_finite(terms)
            do j = 1, n
                t%dead(j) = has_no_effect(this, j, norms(j), size_of_data(this%c), terms) .or. &
                    .not. is_finite(norms(j))
                if (t%errors(j) > 0.05_wp .and. .not. t%on_bound(j)) t%dead(j) = .true.
                if (t%dead(j)) t%probes(j) = probe()
                call whiten(job, m, t%jacobian(1, j))
            end do
        end associate
        call whiten(job, m, t%residual)
    end subroutine take_jacobian

    !> Whether the curve would move if parameter j were put right on its nearer bound. The model's
    !> base point must be the fit's.
    logical function gap_shows(this, source, t, j)
        type(fit), intent(inout) :: this
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        integer(ip), value :: j
        real(wp) :: bound, noise

        gap_shows = .false.
        if (room_of(this, j) == 0) return
        associate (c => this%c, change => t%other(:this%c%points))
            bound = merge(c%lower(j), c%upper(j), this%x(j) - c%lower(j) == room_of(this, j))
            call evaluate_moved(c, source, j, bound, t%code)
            if (t%code < 0) return
            call model_values(c, source, 1_ip, t%other)
            change = change - t%base(:c%points)
            noise = this%state%at%fnorm/sqrt(real(c%points, wp))
            gap_shows = enorm(c%points, change) > &
                max(1.0e-3_wp*noise, 100*ulp*size_of_data(c)*signal_share(c))
        end associate
    end function gap_shows

    !> Factor the columns that a step may use: those that are alive, and not pressed on a bound.
    subroutine find_offset(this, job, source, t)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(in) :: source
        type(tangent), intent(inout) :: t
        real(wp) :: gradient
        integer(ip) :: j, m, n

        m = this%c%points
        n = this%c%n
        associate (c => this%c, right => this%system(:m, n + 1))
            call weigh_cost(c, job, this%state%at%fnorm, t, right)
            t%wanted(:) = .not. (t%dead .or. t%frozen)
            do j = 1, n
                if (.not. (t%on_bound(j) .and. t%wanted(j))) cycle
                t%other(:m) = t%jacobian(:m, j)*t%scales(:m)
                gradient = dot(m, t%other, right)
                t%wanted(j) = (gradient < 0) .eqv. (this%x(j) - c%lower(j) < c%upper(j) - this%x(j))
            end do
        end associate
        call factor_columns(source%env, m, n, job%m, t%jacobian, t%scales, t%wanted, t%errors, &
                            this%system, t%qr)
        t%offset = enorm(t%qr%rank, t%qr%qtf)
        t%rounding = rounding_level(this, job, t%size, sum(t%qr%norms*abs(this%x)))
        t%finite = is_finite(t%offset) .and. is_finite(t%rounding)
    end subroutine find_offset

    !> The scales of the rows, and the right side, that give the cost's gradient and curvature.
    subroutine weigh_cost(c, job, fnorm, t, right)
        type(curve), intent(in) :: c
        type(fit_job), intent(in) :: job
        real(wp), value :: fnorm
        type(tangent), intent(inout) :: t
        real(wp), intent(out) :: right(c%points)
        real(wp) :: typical(1)
        integer(ip) :: m

        m = c%points
        right = t%residual(:m)
        t%scales(:m) = 1
        t%noise = fnorm/sqrt(real(max(m - c%n, 1_ip), wp))
        if (job%loss == poisson_loss) then
            if (t%softness > 0) then
                call relaxed_row(c%y(:m), t%floors(:m), t%softness, right, t%scales(:m))
            else
                call poisson_row(c%y(:m), right, t%scales(:m))
            end if
        else if (job%loss /= linear_loss) then
            call robust_rows(job%loss, c%f_scale, .true., m, right, t%scales)
            ! The outliers' part of the cost says nothing of the errors.
            t%other(:m) = t%residual(:m)
            typical = residual_spread(m, c%n, t%other)
            t%noise = min(t%noise, sqrt(robust_cost(job%loss, c%f_scale, 1_ip, typical)))
        end if
        t%other(:m) = right/enorm(m, right)
        t%pattern = dot(m - 1, t%other, t%other(2:))
        t%other(:m) = t%base(:m)
        call whiten(job, m, t%other)
        t%other(:m) = t%other(:m)*t%scales(:m)
        t%size = enorm(m, t%other)
    end subroutine weigh_cost

end module pm_tangents
