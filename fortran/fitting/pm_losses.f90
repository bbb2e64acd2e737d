!> Costs other than the sum of squares, put in the form that the iteration takes.
!>
!> Each point has a cost, half of whose derivative by the residual is its `pull`. Scaling its row
!> of the Jacobian by any s > 0, with pull/s on the right side, gives the true gradient; the choice
!> of s**2 as the curvature only decides how good the steps are.
module pm_losses
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: ip, wp
    use pm_fit_jobs, only: huber_loss, infinity, soft_l1_loss
    implicit none(type, external)
    private
    public :: tuning, robust_cost, robust_rows, robust_slopes, gaussian_variance, deviance, &
        poisson_row, relaxed_deviance, relaxed_row

    interface
        pure real(wp) function log1p(x) bind(c, name="log1p")
            import :: wp
            implicit none(type, external)
            real(wp), value :: x
        end function log1p
    end interface

contains

    !> The f_scale, in standard deviations, at which a loss is 95% efficient on Gaussian noise.
    pure real(wp) function tuning(loss)
        integer(c_int), value :: loss

        select case (loss)
        case (soft_l1_loss)
            tuning = 1.287_wp
        case (huber_loss)
            tuning = 1.345_wp
        case default
            tuning = 2.385_wp
        end select
    end function tuning

    !> The sum of f_scale**2*rho((f/f_scale)**2).
    pure real(wp) function robust_cost(loss, f_scale, m, f) result(cost)
        integer(c_int), value :: loss
        real(wp), value :: f_scale
        integer(ip), value :: m
        real(wp), intent(in) :: f(m)

        ! With the loss a constant, the terms are found in vectors. They are still added in order.
        select case (loss)
        case (soft_l1_loss)
            cost = sum(f**2*rho_over_z(soft_l1_loss, (f/f_scale)**2))
        case (huber_loss)
            cost = sum(f**2*rho_over_z(huber_loss, (f/f_scale)**2))
        case default
            cost = sum(f**2*rho_over_z(loss, (f/f_scale)**2))
        end select
    end function robust_cost

    !> rho(z)/z, written so that nothing cancels at small z.
    elemental real(wp) function rho_over_z(loss, z) result(ratio)
        integer(c_int), value :: loss
        real(wp), value :: z

        ratio = 1
        select case (loss)
        case (soft_l1_loss)
            ratio = 2/(1 + sqrt(1 + z))
        case (huber_loss)
            if (z > 1) ratio = (2*sqrt(z) - 1)/z
        case default
            if (z > 0) ratio = log1p(z)/z
        end select
    end function rho_over_z

    !> At z = (f/f_scale)**2: the pull divided by f, and the pull's derivative.
    pure subroutine robust_slopes(loss, z, weight, curvature)
        integer(c_int), value :: loss
        real(wp), value :: z
        real(wp), intent(out) :: weight, curvature

        select case (loss)
        case (soft_l1_loss)
            weight = 1/sqrt(1 + z)
            curvature = weight**3
        case (huber_loss)
            weight = 1/sqrt(max(z, 1.0_wp))
            curvature = merge(0, 1, z > 1)
        case default
            weight = 1/(1 + z)
            curvature = (1 - z)*weight**2
        end select
    end subroutine robust_slopes

    !> The variance of a robust estimate on Gaussian noise, over that of least squares, for an
    !> f_scale in standard deviations. It is E(pull**2)/E(f*pull)**2, summed on a geometric grid.
    pure real(wp) function gaussian_variance(loss, f_scale) result(ratio)
        integer(c_int), value :: loss
        real(wp), value :: f_scale
        real(wp) :: f, density, weight, curvature, total, squares, products
        integer :: k

        total = 0
        squares = 0
        products = 0
        f = 6
        do k = 1, 50
            density = f/(1 + f**2/512)**256
            call robust_slopes(loss, (f/f_scale)**2, weight, curvature)
            total = total + density
            squares = squares + density*(weight*f)**2
            products = products + density*weight*f**2
            f = f/1.25_wp
        end do
        ratio = squares*total/products**2
    end function gaussian_variance

    !> Far from the minimum, treat the root of each cost as a residual. That is safe but converges
    !> linearly, so `near` it the true curvature is used wherever it is not too flat.
    elemental subroutine robust_row(loss, f_scale, near, f, scale)
        integer(c_int), value :: loss
        real(wp), value :: f_scale
        logical, value :: near
        real(wp), intent(inout) :: f  !! out: the right side
        real(wp), intent(out) :: scale
        real(wp) :: z, weight, curvature

        z = (f/f_scale)**2
        call robust_slopes(loss, z, weight, curvature)
        scale = weight/sqrt(rho_over_z(loss, z))
        if (near) scale = sqrt(max(curvature, 0.1_wp*scale**2))
        f = (weight*f)/scale
    end subroutine robust_row

    !> The same for m rows, which share vectors where the loss is a constant.
    pure subroutine robust_rows(loss, f_scale, near, m, f, scales)
        integer(c_int), value :: loss
        real(wp), value :: f_scale
        logical, value :: near
        integer(ip), value :: m
        real(wp), intent(inout) :: f(m)
        real(wp), intent(out) :: scales(m)

        select case (loss)
        case (soft_l1_loss)
            call robust_row(soft_l1_loss, f_scale, near, f, scales)
        case (huber_loss)
            call robust_row(huber_loss, f_scale, near, f, scales)
        case default
            call robust_row(loss, f_scale, near, f, scales)
        end select
    end subroutine robust_rows

    !> Twice the log-likelihood that a Poisson mean loses against a mean equal to the count.
    elemental real(wp) function deviance(mean, counted)
        real(wp), intent(in) :: mean, counted
        real(wp) :: excess

        if (mean < 0 .or. (mean == 0 .and. counted > 0)) then
            deviance = infinity
        else if (counted == 0) then
            deviance = 2*mean
        else if (mean > 0.5_wp*counted) then
            excess = (mean - counted)/counted
            deviance = 2*counted*abs(excess - log1p(excess))
        else
            deviance = 2*(mean - counted + counted*log1p((counted - mean)/mean))
        end if
    end function deviance

    !> Fisher's scoring, except far below a count, where its curvature of 1/mean is much too small.
    elemental subroutine poisson_row(counted, mean, scale)
        real(wp), intent(in) :: counted
        real(wp), intent(inout) :: mean  !! out: the right side
        real(wp), intent(out) :: scale
        real(wp) :: pull

        scale = 0
        if (mean == 0) return
        pull = (mean - counted)/mean
        scale = 1/sqrt(mean)
        if (mean < 0.9_wp*counted) scale = abs(pull)/sqrt(deviance(mean, counted))
        mean = pull/scale
    end subroutine poisson_row

    !> Poisson's cost with the wall at zero taken down: an empty bin pays for a mean below its floor
    !> by a parabola of this `softness` instead. The constant keeps the cost positive.
    elemental real(wp) function relaxed_deviance(mean, counted, floor, softness) result(cost)
        real(wp), intent(in) :: mean, counted, floor, softness

        if (counted == 0) then
            cost = 2*mean + max(0.0_wp, floor - mean)**2/softness + softness
        else
            cost = deviance(mean, counted)
        end if
    end function relaxed_deviance

    !> With the true curvature, but not quite none: Fisher's would hold a small mean fast.
    elemental subroutine relaxed_row(counted, floor, softness, mean, scale)
        real(wp), intent(in) :: counted, floor, softness
        real(wp), intent(inout) :: mean  !! out: the right side
        real(wp), intent(out) :: scale

        if (counted > 0) then
            scale = sqrt(counted)/mean
            mean = (mean - counted)/sqrt(counted)
        else
            scale = sqrt(merge(1/softness, 0.01_wp/max(mean, 0.1_wp), mean < floor))
            mean = (1 - max(0.0_wp, floor - mean)/softness)/scale
        end if
    end subroutine relaxed_row

end module pm_losses
