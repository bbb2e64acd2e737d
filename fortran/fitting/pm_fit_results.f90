!> Writing a fit's row of the results.
module pm_fit_results
    use, intrinsic :: iso_c_binding, only: c_f_pointer, c_int, c_int8_t
    use pm_base, only: ip, is_finite, wp
    use pm_curves, only: curve, whiten
    use pm_diagnosis, only: converged, no_progress, rank_deficient, stopped
    use pm_fit_jobs, only: count_entries, dof_entry, estimated, fit_job, fixed, infinity, &
        info_entry, nfev_entry, njev_entry, not_a_number, on_bound, poisson_loss, rank_entry, &
        refined_entry, status_entry, undetermined
    use pm_fits, only: fit
    use pm_models, only: evaluator, find_row, is_given, table
    use pm_verdicts, only: judge, verdict
    implicit none(type, external)
    private
    public :: refuse, conclude

    integer, parameter :: most_attempts = 4

    !> One fit's part of the caller's arrays.
    type :: outcome
        real(wp), pointer, contiguous :: params(:), stderr(:), chisq(:)
        integer(c_int), pointer, contiguous :: counts(:)
        integer(c_int8_t), pointer, contiguous :: marks(:)
    end type outcome

contains

    subroutine find_outcome(job, index, o)
        type(fit_job), intent(in) :: job
        integer(ip), value :: index
        type(outcome), intent(out) :: o
        integer(c_int), pointer, contiguous :: counts(:, :)
        integer(c_int8_t), pointer, contiguous :: marks(:, :)

        call find_row(job%params, index, job%n, o%params)
        call find_row(job%stderr, index, job%n, o%stderr)
        call find_row(job%chisq, index, 1_ip, o%chisq)
        call c_f_pointer(job%counts, counts, [count_entries, job%count])
        call c_f_pointer(job%marks, marks, [job%n, job%count])
        o%counts => counts(:, index + 1)
        o%marks => marks(:, index + 1)
    end subroutine find_outcome

    !> The row of a curve that is not attempted.
    subroutine refuse(c, job, status)
        type(curve), intent(in) :: c
        type(fit_job), intent(in) :: job
        integer(c_int), value :: status
        type(outcome) :: o

        call find_outcome(job, c%index, o)
        o%params = not_a_number
        o%stderr = not_a_number
        o%chisq = not_a_number
        o%counts = 0
        o%counts(status_entry) = status
        o%marks = fixed
        o%marks(c%free) = estimated
        call blank(job%cov, c%index, job%n**2)
        call blank(job%curve_cov, c%index, job%n**2)
        call blank(job%f_scales, c%index, 1_ip)
    end subroutine refuse

    subroutine blank(optional_rows, index, length)
        type(table), intent(in) :: optional_rows
        integer(ip), value :: index, length
        real(wp), pointer, contiguous :: row(:)

        if (.not. is_given(optional_rows)) return
        call find_row(optional_rows, index, length, row)
        row = not_a_number
    end subroutine blank

    !> Judge a finished attempt, and record it if it is the best so far or was stopped.
    subroutine conclude(this, job, source, v, try_again)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(verdict), intent(inout) :: v
        logical, intent(out) :: try_again
        type(outcome) :: o
        real(wp) :: cost

        call judge(this, job, source, v)
        call find_outcome(job, this%c%index, o)
        associate (at => this%state%at, status => v%status)
            cost = at%fnorm**2
            if (this%attempt == 1) o%counts = 0
            call add_count(o%counts(nfev_entry), at%nfev)
            call add_count(o%counts(njev_entry), at%njev)
            if (this%attempt == 1 .or. cost < o%chisq(1) .or. o%chisq(1) /= o%chisq(1) .or. &
                (cost == o%chisq(1) .and. status < o%counts(status_entry)) .or. &
                status == stopped) then
                o%chisq(1) = cost
                call record(this, job, v, o)
            end if
        end associate
        try_again = job%retry /= 0 .and. this%attempt < most_attempts .and. v%status /= stopped &
            .and. o%counts(status_entry) /= converged .and. is_finite(this%start_norm)
    end subroutine conclude

    pure subroutine add_count(total, more)
        integer(c_int), intent(inout) :: total
        integer(ip), intent(in) :: more

        total = int(min(total + more, int(huge(total), ip)), c_int)
    end subroutine add_count

    subroutine record(this, job, v, o)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(verdict), intent(inout) :: v
        type(outcome), intent(in) :: o
        real(wp), pointer, contiguous :: cov(:), row(:)
        integer(ip) :: j
        logical :: success

        success = v%status == converged .or. v%status == rank_deficient
        associate (c => this%c, u => v%errors)
            o%params = c%p
            o%marks = fixed
            do j = 1, c%n
                o%params(c%free(j)) = this%x(j)
                o%marks(c%free(j)) = u%marks(j)
            end do
            o%counts(status_entry) = v%status
            o%counts(refined_entry) = merge(1, 0, v%refined)
            o%counts(info_entry) = this%state%at%info
            if (.not. is_given(job%cov)) return
            call find_row(job%cov, c%index, job%n**2, cov)
            o%counts(rank_entry) = int(merge(u%rank, 0_ip, success), c_int)
            o%counts(dof_entry) = int(c%points - merge(u%rank, c%n, success), c_int)
            if (.not. success) u%cov(:, :) = not_a_number
            call spread(c%n, c%free, u%cov, job%n, cov)
            if (is_given(job%curve_cov)) then
                call find_row(job%curve_cov, c%index, job%n**2, row)
                row = cov
                if (success .and. u%has_curve_cov) call spread(c%n, c%free, u%curve_cov, job%n, row)
            end if
            if (is_given(job%f_scales)) then
                call find_row(job%f_scales, c%index, 1_ip, row)
                row = c%f_scale
            end if
            call mark_errors(job%n, o%marks, success, cov, o%stderr)
        end associate
        if (is_given(job%residuals)) call record_residuals(this, job)
        if (is_given(job%jacobian)) call record_jacobian(this, job, v, success)
    end subroutine record

    !> The covariance of all parameters: a fixed one has none.
    pure subroutine spread(free_count, free, free_cov, n, cov)
        integer(ip), value :: free_count, n
        integer(ip), intent(in) :: free(free_count)
        real(wp), intent(in) :: free_cov(free_count, free_count)
        real(wp), intent(out) :: cov(n, n)

        if (free_count == n) then
            cov = free_cov
        else
            cov = 0
            cov(free, free) = free_cov
        end if
    end subroutine spread

    !> An error means nothing on a bound, and has no limit if the parameter is undetermined.
    pure subroutine mark_errors(n, marks, success, cov, stderr)
        integer(ip), value :: n
        integer(c_int8_t), intent(in) :: marks(n)
        logical, value :: success
        real(wp), intent(inout) :: cov(n, n)
        real(wp), intent(out) :: stderr(n)
        integer(ip) :: j

        do j = 1, n
            if (marks(j) == on_bound .or. marks(j) == undetermined) then
                cov(:, j) = not_a_number
                cov(j, :) = not_a_number
                if (success .and. marks(j) == undetermined) cov(j, j) = infinity
            end if
            stderr(j) = sqrt(cov(j, j))
        end do
    end subroutine mark_errors

    subroutine record_residuals(this, job)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        real(wp), pointer, contiguous :: residuals(:)
        integer(ip) :: i

        call find_row(job%residuals, this%c%index, job%m, residuals)
        associate (c => this%c, f => this%f(:this%c%points, this%current))
            if (job%loss == poisson_loss) f = f - c%y(:c%points)
            call whiten(job, c%points, f)
            residuals = not_a_number
            do i = 1, c%points
                residuals(merge(i, c%kept(i), c%points == job%m)) = f(i)
            end do
        end associate
    end subroutine record_residuals

    !> The accurate Jacobian of the weighted and whitened residuals, by columns of m. The points
    !> kept come first. A parameter that is fixed or has no effect has a column of zeros, and
    !> so have all if the fit failed before the Jacobian at its last point was taken.
    subroutine record_jacobian(this, job, v, success)
        type(fit), intent(in) :: this
        type(fit_job), intent(in) :: job
        type(verdict), intent(in) :: v
        logical, value :: success
        real(wp), pointer, contiguous :: columns(:)
        integer(ip) :: j, top

        call find_row(job%jacobian, this%c%index, job%m*job%n, columns)
        columns = 0
        if (.not. success) then
            if (v%status /= no_progress) return
            if (.not. v%t%current) return
        end if
        do j = 1, this%c%n
            if (v%t%dead(j)) cycle
            top = (this%c%free(j) - 1)*job%m
            columns(top + 1:top + this%c%points) = v%t%jacobian(:this%c%points, j)
        end do
    end subroutine record_jacobian

end module pm_fit_results
