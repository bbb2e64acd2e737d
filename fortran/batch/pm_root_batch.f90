!> Many small systems of equations on one thread, each by the iteration of hybrd or hybrj.
module pm_root_batch
    use, intrinsic :: iso_c_binding, only: c_f_pointer, c_int, c_ptr
    use pm_base, only: environment, ip, is_finite, wp
    use pm_diagnosis, only: invalid_data, root_status
    use pm_differences, only: difference_step, relative_step
    use pm_fit_jobs, only: not_a_number
    use pm_models, only: ask, base_jacobian, base_values, copy_row, evaluator, model, &
        find_row, open_evaluator, table
    use pm_norms, only: enorm
    use pm_powell_hybrid, only: hybrid_judge, hybrid_propose, hybrid_state, hybrid_take_jacobian
    use pm_trust_region, only: finish, finished, region, solver_options, wants_jacobian
    implicit none(type, external)
    private
    public :: find_roots

    !> pm_root_job in C.
    type, bind(c) :: root_job
        type(solver_options) :: options
        integer(ip) :: count, n
        type(table) :: start, diag
        integer(c_int) :: exact
        type(table) :: x, fvec, fnorm
        type(c_ptr) :: counts
    end type root_job

    !> Columns of the work array.
    integer, parameter :: diag = 1, qtf = 2, step = 3, trial_x = 4, scratch = 5, slopes = 6

contains

    !> Returns nonzero, having done nothing, if there is not enough memory.
    integer(c_int) function find_roots(env, given, job) result(stat) bind(c, name="pm_find_roots")
        type(environment), intent(in) :: env
        type(model), intent(in) :: given
        type(root_job), intent(in) :: job
        type(evaluator) :: source
        real(wp), allocatable :: q(:, :), r(:), work(:, :)
        real(wp), pointer, contiguous :: start(:), x(:), fvec(:), fnorm(:)
        integer(c_int), pointer, contiguous :: counts(:, :)
        integer(ip) :: index, n

        n = job%n
        call open_evaluator(source, env, given, stat)
        if (stat == 0) allocate (q(n, n), r((n*(n + 1))/2), work(n, slopes), stat=stat)
        if (stat /= 0) return
        call copy_row(job%diag, n, work(1, diag))
        call c_f_pointer(job%counts, counts, [4_ip, job%count])
        do index = 0, job%count - 1
            if (source%cancelled) exit
            call find_row(job%start, index, n, start)
            call find_row(job%x, index, n, x)
            call find_row(job%fvec, index, n, fvec)
            call find_row(job%fnorm, index, 1_ip, fnorm)
            call solve(job, source, index, n, start, x, fvec, fnorm(1), counts(:, index + 1), q, &
                       r, work)
        end do
    end function find_roots

    subroutine solve(job, source, index, n, start, x, fvec, fnorm, counts, q, r, work)
        type(root_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        integer(ip), value :: index, n
        real(wp), intent(in) :: start(n)
        real(wp), intent(out) :: x(n), fvec(n), fnorm
        integer(c_int), intent(out) :: counts(4)  !! status, info, nfev, njev
        real(wp), intent(inout) :: q(n, n), r((n*(n + 1))/2), work(n, slopes)
        real(wp), pointer, contiguous :: values(:)
        type(hybrid_state) :: state
        real(wp) :: start_norm
        integer(c_int) :: code

        x = start
        if (.not. all(is_finite(start))) then
            x = not_a_number
            fvec = not_a_number
            fnorm = not_a_number
            counts = [invalid_data, 0, 0, 0]
            return
        end if
        call ask(source, index, base_values, x, code)
        if (code == 0) then
            call c_f_pointer(source%vectors(1), values, [n])
            fvec = values
        else
            fvec = not_a_number
        end if
        start_norm = enorm(n, fvec)
        state%at%fnorm = start_norm

        do while (code == 0 .and. state%at%request /= finished)
            if (state%at%request == wants_jacobian) then
                call get_jacobian(job, source, index, n, state%at, x, fvec, q, work(1, slopes), &
                                  code)
                if (code < 0) exit
                call hybrid_take_jacobian(source%env, state, job%options, n, x, fvec, q, n, r, &
                                          work(1, qtf), work(1, diag), work(1, step), &
                                          work(1, trial_x), work(1, scratch))
            end if
            call hybrid_propose(source%env, state, n, x, r, work(1, qtf), work(1, diag), &
                                work(1, step), work(1, trial_x), work(1, scratch))
            call ask(source, index, base_values, work(1, trial_x), code)
            state%at%nfev = state%at%nfev + 1
            if (code < 0) exit
            call c_f_pointer(source%vectors(1), values, [n])
            call hybrid_judge(source%env, state, job%options, n, values, work(1, diag), &
                              work(1, step), work(1, trial_x), x, fvec, q, n, r, work(1, qtf), &
                              work(1, scratch))
        end do
        if (code < 0) call finish(state%at, code)

        fnorm = state%at%fnorm
        counts(1) = root_status(job%options, state%at%info, n, start, start_norm, x, fvec, &
                                work(1, slopes), code < 0 .or. all(is_finite(r)))
        counts(2) = state%at%info
        counts(3) = int(state%at%nfev, c_int)
        counts(4) = int(state%at%njev, c_int)
    end subroutine solve

    subroutine get_jacobian(job, source, index, n, at, x, fvec, jacobian, row_sums, code)
        type(root_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        integer(ip), value :: index, n
        type(region), intent(inout) :: at
        real(wp), intent(inout) :: x(n)
        real(wp), intent(in) :: fvec(n)
        real(wp), intent(out) :: jacobian(n, n), row_sums(n)
        integer(c_int), intent(out) :: code
        real(wp), pointer, contiguous :: values(:)
        real(wp) :: home, h
        integer(ip) :: j

        code = 0
        ! After a rejected trial the model's base point is not x. A model called through Python
        ! keeps no base point, and is spared a call that hybrd would not make.
        if (.not. at%accepted .and. source%keeps_base) call ask(source, index, base_values, x, code)
        if (job%exact /= 0) then
            at%njev = at%njev + 1
            if (code == 0) call ask(source, index, base_jacobian, x, code)
        else
            at%nfev = at%nfev + n
        end if
        row_sums = 0
        do j = 1, n
            if (code < 0) return
            if (job%exact /= 0) then
                call c_f_pointer(source%vectors(j), values, [n])
                jacobian(:, j) = values
            else
                home = x(j)
                h = difference_step(home, relative_step(source%env, job%options%epsfcn))
                x(j) = home + h
                call ask(source, index, j, x, code)
                x(j) = home
                if (code < 0) return
                call c_f_pointer(source%vectors(1), values, [n])
                jacobian(:, j) = (values - fvec)/h
            end if
            row_sums = row_sums + abs(jacobian(:, j))
        end do
    end subroutine get_jacobian

end module pm_root_batch
