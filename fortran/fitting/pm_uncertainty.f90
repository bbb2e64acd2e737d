!> The covariance of a finished fit, and which of its parameters the data determine.
!>
!> The covariance is inverse(R)*transpose(inverse(R)), so no variance can come out negative. The
!> iteration's last R serves if it can be trusted; if not, the Jacobian is taken once more.
module pm_uncertainty
    use, intrinsic :: iso_c_binding, only: c_associated, c_int, c_int8_t
    use pm_base, only: ip, is_finite, larger, wp
    use pm_curves, only: evaluate_at, exact_jacobian, get_residual, model_values, whiten
    use pm_diagnosis, only: converged, no_progress, not_finite, rank_deficient, step_lost, stopped
    use pm_differences, only: difference_step
    use pm_fit_jobs, only: estimated, fit_job, infinity, linear_loss, on_bound, poisson_loss, &
        undetermined, unmoved
    use pm_fits, only: fit
    use pm_losses, only: robust_slopes
    use pm_models, only: evaluator
    use pm_norms, only: enorm
    use pm_products, only: dot
    use pm_qr, only: factor_least_squares
    use pm_sensitivity, only: careful_differences
    implicit none(type, external)
    private
    public :: uncertainty, open_uncertainty, mark_bounds, assess

    !> Everything here is about the free parameters alone.
    type :: uncertainty
        integer(ip) :: rank
        integer(c_int8_t), allocatable :: marks(:)
        real(wp), allocatable :: cov(:, :)  !! with the parameters beyond the rank taken as exact
        real(wp), allocatable :: inverse(:, :), norms(:), errors(:), base(:), other(:)  !! work
        integer(c_int), allocatable :: order(:)
        logical, allocatable :: wanted(:)
    end type uncertainty

    real(wp), parameter :: ulp = epsilon(1.0_wp)

contains

    subroutine open_uncertainty(u, m, n, stat)
        type(uncertainty), intent(out) :: u
        integer(ip), value :: m, n
        integer, intent(out) :: stat

        allocate (u%marks(n), u%cov(n, n), u%inverse(n, n), u%norms(n), u%errors(n), u%base(m), &
                  u%other(m), u%order(n), u%wanted(n), stat=stat)
    end subroutine open_uncertainty

    subroutine mark_bounds(this, u)
        type(fit), intent(in) :: this
        type(uncertainty), intent(inout) :: u

        u%marks(:) = estimated
        if (.not. this%c%bounded) return
        where (this%held .or. this%x == this%c%lower .or. this%x == this%c%upper) u%marks = on_bound
    end subroutine mark_bounds

    !> Find the covariance of a fit that has converged, and revise its status by what that shows.
    !> A fit by differences that seemed to stop on a slope is judged again by a better Jacobian.
    subroutine assess(this, job, source, u, status)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(uncertainty), intent(inout) :: u
        integer(c_int), intent(inout) :: status
        real(wp) :: variance
        integer(ip) :: dof
        logical :: served

        variance = 1
        served = .false.
        if (status == converged) served = last_factors_serve(this, job, u)
        if (.not. served) then
            call assess_afresh(this, job, source, u, variance, status)
            if (status > rank_deficient) return
        end if
        if (job%absolute_sigma == 0 .and. job%loss /= poisson_loss) then
            dof = this%c%points - u%rank
            if (job%loss == linear_loss) variance = this%state%at%fnorm**2
            variance = merge(variance/real(dof, wp), infinity, dof > 0)
            u%cov(:, :) = merge(u%cov*variance, 0.0_wp, u%cov /= 0)
        end if
    end subroutine assess

    !> Try the covariance from the iteration's last Jacobian. That was taken a step ago, which is
    !> near enough at tight tolerances. Its error, magnified by the correlations, must be small.
    logical function last_factors_serve(this, job, u) result(serve)
        type(fit), intent(in) :: this
        type(fit_job), intent(in) :: job
        type(uncertainty), intent(inout) :: u
        real(wp), parameter :: tight = 1.0e-7_wp, tolerable = 1.0e-4_wp
        real(wp) :: terms, error
        integer(ip) :: j, k, n

        n = this%c%n
        serve = .false.
        if (job%loss /= linear_loss .or. c_associated(job%whitener)) return
        if (max(job%options%ftol, job%options%xtol) > tight) return
        u%rank = n
        if (this%c%bounded) then
            if (any(this%held .neqv. u%marks == on_bound)) return
            u%rank = count(.not. this%held, kind=ip)
        end if
        call invert(n, u%rank, this%r, n, this%ipvt, u%inverse, u%cov)

        terms = size_of_terms(this, this%column_norms)
        do k = 1, u%rank
            j = this%ipvt(k)
            if (job%exact /= 0) then
                if (has_no_effect(this, j, this%column_norms(j), terms)) return
                error = 1.0e4_wp*ulp*this%column_norms(j)
            else
                error = this%relative**2*terms/difference_step(this%x(j), this%relative)
            end if
            if (.not. (error**2*u%cov(j, j) <= tolerable**2 .and. u%cov(j, j) > 0)) return
        end do
        serve = .true.
    end function last_factors_serve

    !> The size of what is added up to give the residual, and so of its rounding error.
    pure real(wp) function size_of_terms(this, norms)
        type(fit), intent(in) :: this
        real(wp), intent(in) :: norms(this%c%n)

        size_of_terms = this%c%size/sqrt(real(this%c%points, wp)) + sum(norms*abs(this%x))
    end function size_of_terms

    !> Whether a parameter could change by its whole size and move nothing but the last digits, or
    !> nothing but the leftovers of an exact fit that xtol ended, like a peak on a flat curve.
    pure logical function has_no_effect(this, j, norm, terms)
        type(fit), intent(in) :: this
        integer(ip), intent(in) :: j
        real(wp), intent(in) :: norm, terms

        has_no_effect = norm*max(abs(this%x(j)), abs(this%c%start(j)), 1.0_wp) <= &
            max(10*ulp*terms, min(3*this%state%at%fnorm, min(this%options%xtol, 1.0e-7_wp)*terms))
    end function has_no_effect

    subroutine assess_afresh(this, job, source, u, variance, status)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(uncertainty), intent(inout) :: u
        real(wp), intent(inout) :: variance  !! out: a robust loss's stand-in for chisq
        integer(c_int), intent(inout) :: status
        integer(c_int) :: code
        integer(ip) :: j, m, n
        logical :: steep

        m = this%c%points
        n = this%c%n
        u%wanted(:) = u%marks == estimated
        call fresh_jacobian(this, job, source, u, code)
        if (code < 0) then
            this%state%at%info = code
            status = stopped
            return
        end if
        steep = .false.
        if (job%exact == 0) call look_for_slopes(this, job, u, steep)
        call weigh_rows(this, job, u%other, variance)
        do j = 1, n
            if (u%wanted(j)) then
                this%system(:m, j) = this%system(:m, j)*u%other(:m)
                u%norms(j) = enorm(m, this%system(:, j))
            end if
            if (u%wanted(j) .and. u%norms(j) > 0) then
                this%system(:m, j) = this%system(:m, j)/u%norms(j)
            else
                this%system(:m, j) = 0
                if (.not. u%wanted(j)) u%norms(j) = 1
            end if
        end do

        if (.not. all(is_finite(u%norms))) then
            status = not_finite
        else if (any(u%marks == unmoved)) then
            status = step_lost
        else if (status == converged .or. .not. steep) then
            call factor_least_squares(source%env, m, n, this%system, job%m, u%base, u%order, &
                                      u%other, this%work1, this%work2)
            call reveal_rank(m, n, this%system, job%m, u)
            status = merge(rank_deficient, converged, any(u%marks == undetermined))
            ! With nothing to go by, the iteration stops wherever it is.
            if (all(u%marks == undetermined) .and. u%rank == 0 .and. this%state%at%fnorm > 0) then
                status = merge(no_progress, step_lost, job%exact /= 0)
                if (status == step_lost) u%marks(:) = unmoved
            end if
        end if
    end subroutine assess_afresh

    !> The whitened Jacobian and residual at x, into `system`. A column that is all error is no
    !> longer `wanted`.
    subroutine fresh_jacobian(this, job, source, u, code)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(uncertainty), intent(inout) :: u
        integer(c_int), intent(out) :: code
        real(wp) :: terms
        integer(ip) :: j, m, n

        m = this%c%points
        n = this%c%n
        call evaluate_at(this%c, source, this%x, code)
        if (code < 0) return
        call model_values(this%c, source, 1_ip, u%base)
        call get_residual(this%c, source, this%system(:, n + 1))
        if (job%exact /= 0) then
            call exact_jacobian(this%c, job, source, this%system, code)
            u%errors(:) = 0
        else
            call careful_differences(this%c, source, this%x, u%wanted, &
                                     larger(job%options%epsfcn, ulp), job%m, u%base, this%system, &
                                     u%errors, u%other, code)
        end if
        if (code < 0) return

        u%norms(:) = 0
        do j = 1, n
            if (u%wanted(j)) u%norms(j) = enorm(m, this%system(:, j))
        end do
        terms = size_of_terms(this, u%norms)
        do j = 1, n
            if (is_finite(terms)) then
                if (u%errors(j) > 0.05_wp .or. has_no_effect(this, j, u%norms(j), terms)) then
                    u%wanted(j) = .false.
                end if
            end if
            if (u%wanted(j)) call whiten(job, m, this%system(:, j))
        end do
        call whiten(job, m, this%system(:, n + 1))
    end subroutine fresh_jacobian

    !> Whether some parameter would still lower the cost. Those among them that the iteration's
    !> differences could not see are marked.
    subroutine look_for_slopes(this, job, u, steep)
        type(fit), intent(in) :: this
        type(fit_job), intent(in) :: job
        type(uncertainty), intent(inout) :: u
        logical, intent(inout) :: steep
        real(wp) :: terms, weight, curvature, negligible
        integer(ip) :: i, j, m

        m = this%c%points
        ! Half the cost's derivative by each residual.
        associate (f => this%system(:m, this%c%n + 1), pull => u%other(:m))
            pull = f
            if (job%loss == poisson_loss) then
                pull = merge((f - this%c%y(:m))/f, 0.0_wp, f > 0)
            else if (job%loss /= linear_loss) then
                do i = 1, m
                    call robust_slopes(job%loss, (f(i)/job%f_scale)**2, weight, curvature)
                    pull(i) = weight*f(i)
                end do
            end if
        end associate
        terms = size_of_terms(this, u%norms)
        negligible = max(max(1.0e-3_wp, 10*sqrt(job%options%ftol))*enorm(m, u%other), &
                         1.0e-7_wp*terms)
        do j = 1, this%c%n
            if (.not. u%wanted(j)) cycle
            if (abs(dot(m, this%system(:, j), u%other)) <= &
                negligible*enorm(m, this%system(:, j))) cycle
            steep = .true.
            if (this%column_norms(j) == 0 .or. this%relative**2*terms > &
                0.1_wp*u%norms(j)*difference_step(this%x(j), this%relative)) u%marks(j) = unmoved
        end do
    end subroutine look_for_slopes

    !> The scale of each row in the information matrix. Poisson counts have Fisher's. A robust fit
    !> has Huber's variance (1981, section 7.6) unless sigma is absolute, when each point counts
    !> with the weight that the loss gave it.
    subroutine weigh_rows(this, job, scales, variance)
        type(fit), intent(in) :: this
        type(fit_job), intent(in) :: job
        real(wp), intent(out) :: scales(this%c%points)
        real(wp), intent(inout) :: variance
        real(wp) :: weight, curvature, mean_curvature
        integer(ip) :: i

        scales = 1
        associate (f => this%system(:this%c%points, this%c%n + 1))
            if (job%loss == poisson_loss) then
                scales = merge(1/sqrt(f), 0.0_wp, f > 0)
            else if (job%loss /= linear_loss) then
                variance = 0
                mean_curvature = 0
                do i = 1, size(f, kind=ip)
                    call robust_slopes(job%loss, (f(i)/job%f_scale)**2, weight, curvature)
                    if (job%absolute_sigma /= 0) scales(i) = sqrt(weight)
                    variance = variance + (weight*f(i))**2
                    mean_curvature = mean_curvature + curvature/real(size(f, kind=ip), wp)
                end do
                variance = merge(variance/mean_curvature**2, infinity, mean_curvature > 0)
            end if
        end associate
    end subroutine weigh_rows

    !> From the pivoted R of columns of unit length: the rank, the covariance, and the parameters
    !> that take part in a dependence. The others' errors hold however that is resolved.
    subroutine reveal_rank(m, n, r, ldr, u)
        integer(ip), value :: m, n, ldr
        real(wp), intent(in) :: r(ldr, n)
        type(uncertainty), intent(inout) :: u
        real(wp) :: tolerance, share
        integer(ip) :: i, j, k

        tolerance = 20*ulp*sqrt(real(m, wp))
        u%rank = 0
        do k = 1, n
            if (u%wanted(u%order(k))) tolerance = max(tolerance, 10*u%errors(u%order(k)))
            if (abs(r(k, k)) <= tolerance) exit
            u%rank = k
        end do
        call invert(n, u%rank, r, ldr, u%order, u%inverse, u%cov)

        do k = u%rank + 1, n
            if (u%marks(u%order(k)) /= on_bound) u%marks(u%order(k)) = undetermined
            do i = 1, u%rank
                j = u%order(i)
                share = dot(u%rank - i + 1, u%inverse(i, i), r(i, k))
                if (abs(share) > min(0.01_wp, max(1.0e-7_wp, tolerance*sqrt(u%cov(j, j))))) then
                    u%marks(j) = undetermined
                end if
            end do
        end do
        do j = 1, n
            if (u%norms(j) == 0) cycle
            u%cov(:, j) = u%cov(:, j)/u%norms(j)
            u%cov(j, :) = u%cov(j, :)/u%norms(j)
            u%cov(j, :j - 1) = u%cov(:j - 1, j)
        end do
    end subroutine reveal_rank

    !> The covariance that the leading triangle of R gives, in the parameters' own order.
    pure subroutine invert(n, rank, r, ldr, order, inverse, cov)
        integer(ip), value :: n, rank, ldr
        real(wp), intent(in) :: r(ldr, *)
        integer(c_int), intent(in) :: order(n)
        real(wp), intent(out) :: inverse(n, n)  !! column i receives row i of the inverse
        real(wp), intent(out) :: cov(n, n)
        integer(ip) :: i, k

        do k = 1, rank
            inverse(k, k) = 1/r(k, k)
            do i = 1, k - 1
                inverse(k, i) = -dot(k - i, inverse(i, i), r(i, k))*inverse(k, k)
            end do
        end do
        if (rank < n) cov = 0
        do k = 1, rank
            do i = 1, k
                cov(order(i), order(k)) = dot(rank - k + 1, inverse(k, i), inverse(k, k))
                cov(order(k), order(i)) = cov(order(i), order(k))
            end do
        end do
    end subroutine invert

end module pm_uncertainty
