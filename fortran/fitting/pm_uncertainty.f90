!> The covariance of a finished fit, and which of its parameters the data determine.
!>
!> The iteration's last R serves if it can be trusted; if not, an accurate Jacobian does.
module pm_uncertainty
    use, intrinsic :: iso_c_binding, only: c_associated, c_int8_t
    use pm_base, only: ip, wp
    use pm_differences, only: difference_step
    use pm_fit_jobs, only: cauchy_loss, estimated, fit_job, infinity, linear_loss, on_bound, &
        poisson_loss, undetermined
    use pm_fits, only: fit
    use pm_losses, only: gaussian_variance, robust_slopes
    use pm_medians, only: residual_spread
    use pm_models, only: evaluator
    use pm_ranks, only: factor_columns, factors, invert, open_factors, plain_covariance, &
        variance_of_row
    use pm_tangents, only: tangent
    use pm_thresholds, only: has_no_effect, is_on_bound
    implicit none(type, external)
    private
    public :: uncertainty, open_uncertainty, mark_bounds, last_factors_serve, scale_by_noise, &
        estimate_errors, estimate_curve_errors

    !> Everything here is about the free parameters alone.
    type :: uncertainty
        integer(ip) :: rank
        integer(c_int8_t), allocatable :: marks(:)
        real(wp), allocatable :: cov(:, :)  !! with the parameters beyond the rank taken as exact
        logical :: narrow                   !! whether f_scale is far below the residuals
        logical :: has_curve_cov            !! otherwise `cov` serves for the curve too
        real(wp), allocatable :: curve_cov(:, :)
        type(factors) :: qr                 !! work
    end type uncertainty

contains

    subroutine open_uncertainty(u, n, stat)
        type(uncertainty), intent(out) :: u
        integer(ip), value :: n
        integer, intent(out) :: stat

        allocate (u%marks(n), u%cov(n, n), u%curve_cov(n, n), stat=stat)
        if (stat == 0) call open_factors(u%qr, n, stat)
    end subroutine open_uncertainty

    subroutine mark_bounds(this, u)
        type(fit), intent(in) :: this
        type(uncertainty), intent(inout) :: u
        integer(ip) :: j

        do j = 1, this%c%n
            u%marks(j) = merge(on_bound, estimated, is_on_bound(this, j))
        end do
    end subroutine mark_bounds

    !> Try the covariance from the iteration's last Jacobian. That was taken a step ago, which is
    !> near enough at tight tolerances. Its error, magnified by the correlations, must be small.
    logical function last_factors_serve(this, job, size, terms, u) result(serve)
        type(fit), intent(in) :: this
        type(fit_job), intent(in) :: job
        real(wp), value :: size, terms  !! of the data, and of all that is added up in the residual
        type(uncertainty), intent(inout) :: u
        real(wp), parameter :: tight = 1.0e-7_wp, tolerable = 1.0e-4_wp
        real(wp) :: error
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
        call invert(n, u%rank, this%r, n, this%ipvt, u%qr%work, u%cov)

        do k = 1, u%rank
            j = this%ipvt(k)
            if (job%exact /= 0) then
                if (has_no_effect(this, j, this%column_norms(j), size, terms)) return
                error = 1.0e4_wp*epsilon(error)*this%column_norms(j)
            else
                error = this%relative**2*terms/difference_step(this%x(j), this%relative)
            end if
            if (.not. (error**2*u%cov(j, j) <= tolerable**2 .and. u%cov(j, j) > 0)) return
        end do
        serve = .true.
    end function last_factors_serve

    !> Unless the noise is known, multiply by its variance: a sum of squares over the freedom left.
    pure subroutine scale_by_noise(job, squares, dof, n, cov)
        type(fit_job), intent(in) :: job
        real(wp), value :: squares
        integer(ip), value :: dof, n
        real(wp), intent(inout) :: cov(n*n)
        real(wp) :: variance

        if (job%absolute_sigma /= 0 .or. job%loss == poisson_loss) return
        variance = merge(squares/real(dof, wp), infinity, dof > 0)
        cov = merge(cov*variance, 0.0_wp, cov /= 0)
    end subroutine scale_by_noise

    !> From the tangent's Jacobian. An earlier estimate at this point `stands` unless it is wrong.
    subroutine estimate_errors(this, job, source, t, stands, u)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(in) :: source
        type(tangent), intent(inout) :: t
        logical, value :: stands
        type(uncertainty), intent(inout) :: u
        real(wp), parameter :: agreement = 2.0e-3_wp
        integer(c_int8_t) :: mark
        integer(ip) :: j

        t%wanted(:) = .not. (t%dead .or. t%on_bound)
        associate (cov => u%curve_cov)
            call find_covariance(this, job, source, t, u%qr, u%narrow, cov)
            do j = 1, this%c%n
                mark = merge(undetermined, estimated, u%qr%norms(j) == 0 .or. u%qr%dependent(j))
                if (t%on_bound(j)) mark = on_bound
                if (stands) stands = mark == u%marks(j) .and. u%qr%rank == u%rank
                if (stands .and. mark == estimated) then
                    stands = abs(cov(j, j) - u%cov(j, j)) <= agreement*cov(j, j)
                end if
                u%marks(j) = mark
            end do
            u%rank = u%qr%rank
            if (.not. stands) u%cov(:, :) = cov
        end associate
    end subroutine estimate_errors

    !> The true value of a parameter that ended on a bound may lie inside it. So for the curve's
    !> band it counts as free, unless the data could not place it within its bounds anyway.
    subroutine estimate_curve_errors(this, job, source, t, u)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(in) :: source
        type(tangent), intent(inout) :: t
        type(uncertainty), intent(inout) :: u
        logical :: freed(this%c%n), narrow
        integer(ip) :: j

        freed = t%on_bound .and. .not. t%dead .and. t%errors < 1.0e-3_wp
        do while (any(freed))
            t%wanted(:) = freed .or. .not. (t%dead .or. t%on_bound)
            call find_covariance(this, job, source, t, u%qr, narrow, u%curve_cov)
            u%has_curve_cov = .true.
            do j = 1, this%c%n
                if (.not. freed(j)) cycle
                freed(j) = sqrt(u%curve_cov(j, j))/2 <= this%c%upper(j)/2 - this%c%lower(j)/2
                u%has_curve_cov = u%has_curve_cov .and. freed(j)
            end do
            if (u%has_curve_cov) return
        end do
    end subroutine estimate_curve_errors

    !> The covariance of the tangent's `wanted` parameters.
    subroutine find_covariance(this, job, source, t, qr, narrow, cov)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(in) :: source
        type(tangent), intent(inout) :: t
        type(factors), intent(inout) :: qr
        logical, intent(out) :: narrow
        real(wp), intent(out) :: cov(this%c%n, this%c%n)
        real(wp) :: squares, spread

        narrow = .false.
        squares = this%state%at%fnorm**2
        spread = 1
        associate (m => this%c%points, n => this%c%n, scales => t%other(:this%c%points))
            if (job%loss == poisson_loss) then
                scales = merge(1/sqrt(t%residual(:m)), 0.0_wp, t%residual(:m) > 0)
            else if (job%loss == linear_loss) then
                scales = 1
            else
                scales = t%residual(:m)
                spread = residual_spread(m, n, scales)
                narrow = this%c%f_scale < spread/2
                scales = 1
                if (.not. narrow) then
                    call weigh_robustly(job, this%c%f_scale, m, t%residual, scales, squares)
                end if
            end if
            call factor_weighted(this, job, source, t, qr)
            if (job%loss == poisson_loss) call allow_for_low_counts(this, job, source, t, qr)
            call plain_covariance(n, qr, cov)
            if (narrow) then
                if (job%absolute_sigma /= 0) spread = 1
                cov = cov*(spread**2*narrow_variance(job, this%c%f_scale/spread, m))
            else
                call scale_by_noise(job, squares, m - qr%rank, n, cov)
            end if
        end associate
    end subroutine find_covariance

    !> With the scales of the rows in the tangent's `other`.
    subroutine factor_weighted(this, job, source, t, qr)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(in) :: source
        type(tangent), intent(in) :: t
        type(factors), intent(inout) :: qr

        this%system(:this%c%points, this%c%n + 1) = 0
        call factor_columns(source%env, this%c%points, this%c%n, job%m, t%jacobian, t%other, &
                            t%wanted, t%errors, this%system, qr)
    end subroutine factor_weighted

    !> A robust fit has Huber's variance (1981, section 7.6) unless sigma is absolute, when each
    !> point counts with the weight that the loss gave it.
    pure subroutine weigh_robustly(job, f_scale, m, f, scales, squares)
        type(fit_job), intent(in) :: job
        real(wp), value :: f_scale
        integer(ip), value :: m
        real(wp), intent(in) :: f(m)
        real(wp), intent(inout) :: scales(m)
        real(wp), intent(out) :: squares  !! the stand-in for chisq
        real(wp) :: weight, curvature, mean_curvature
        integer(ip) :: i

        squares = 0
        mean_curvature = 0
        do i = 1, m
            call robust_slopes(job%loss, (f(i)/f_scale)**2, weight, curvature)
            if (job%absolute_sigma /= 0) scales(i) = sqrt(weight)
            squares = squares + (weight*f(i))**2
            mean_curvature = mean_curvature + curvature/real(m, wp)
        end do
        squares = merge(squares/mean_curvature**2, infinity, mean_curvature > 0)
    end subroutine weigh_robustly

    !> Huber's variance rests on the residuals within f_scale. If that is narrow, they are just the
    !> few that the fit has made vanish, so that for Gaussian noise is used instead. Cauchy's
    !> would grow without limit, but a finite sample cannot resolve a loss narrower than its gaps.
    pure real(wp) function narrow_variance(job, f_scale, m)
        type(fit_job), intent(in) :: job
        real(wp), value :: f_scale  !! in standard deviations
        integer(ip), value :: m

        if (job%loss == cauchy_loss) f_scale = max(f_scale, 1.5_wp/sqrt(real(m, wp)))
        narrow_variance = gaussian_variance(job%loss, max(f_scale, 1.0e-3_wp))
    end function narrow_variance

    !> Fisher's information takes the variance of a count to be the fitted mean. A mean below its
    !> own standard error could well be that large, so where such bins carry weight, the error takes
    !> its place. The errors and the weights are iterated to agreement, from above.
    subroutine allow_for_low_counts(this, job, source, t, qr)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(in) :: source
        type(tangent), intent(inout) :: t
        type(factors), intent(inout) :: qr
        integer, parameter :: turns = 6
        real(wp) :: leverage, variance
        integer(ip) :: i
        integer :: turn

        associate (m => this%c%points, means => t%residual, scales => t%other)
            leverage = 0
            do i = 1, m
                if (means(i) >= 1) cycle
                variance = variance_of_row(qr, job%m, t%jacobian, i)
                if (variance > means(i)**2) leverage = leverage + variance/means(i)
            end do
            if (leverage < 0.2_wp) return

            scales(:m) = 1/sqrt(max(means(:m), 1.0_wp))
            do turn = 1, turns
                call factor_weighted(this, job, source, t, qr)
                if (turn == turns) exit
                do i = 1, m
                    if (means(i) >= 1) cycle
                    variance = sqrt(variance_of_row(qr, job%m, t%jacobian, i))
                    variance = max(means(i), min(variance, 1.0_wp))
                    scales(i) = merge(1/sqrt(variance), 0.0_wp, variance > 0)
                end do
            end do
        end associate
    end subroutine allow_for_low_counts

end module pm_uncertainty
