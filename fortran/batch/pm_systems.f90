!> One system of equations out of a batch, solved by the iteration of hybrd or hybrj.
module pm_systems
    use, intrinsic :: iso_c_binding, only: c_f_pointer, c_int, c_ptr
    use pm_base, only: ip, is_finite, wp
    use pm_diagnosis, only: invalid_data, root_status
    use pm_differences, only: difference_step, relative_step
    use pm_fit_jobs, only: not_a_number
    use pm_models, only: ask, base_jacobian, base_values, copy_row, evaluator, find_row, table
    use pm_norms, only: enorm
    use pm_powell_hybrid, only: hybrid_judge, hybrid_propose, hybrid_state, hybrid_take_jacobian
    use pm_trust_region, only: finish, finished, region, solver_options, wants_jacobian
    implicit none(type, external)
    private
    public :: root_job, system, open_system, solve_alone, get_values, get_jacobian, record

    !> pm_root_job in C.
    type, bind(c) :: root_job
        type(solver_options) :: options
        integer(ip) :: count, n
        type(table) :: start, diag
        integer(c_int) :: exact
        type(table) :: x, fvec, fnorm
        type(c_ptr) :: counts
    end type root_job

    type :: system
        integer(ip) :: index  !! in the batch, from 0
        type(hybrid_state) :: state
        real(wp), allocatable :: q(:, :), r(:), x(:), fvec(:), diag(:), qtf(:), step(:), &
            trial_x(:), trial_f(:), work(:)
        real(wp), allocatable :: slopes(:)  !! the sum of magnitudes in each row of the Jacobian
    end type system

contains

    subroutine open_system(s, job, stat)
        type(system), intent(inout) :: s
        type(root_job), intent(in) :: job
        integer, intent(out) :: stat
        integer(ip) :: n

        n = job%n
        allocate (s%q(n, n), s%r((n*(n + 1))/2), s%x(n), s%fvec(n), s%diag(n), &
                  s%qtf(n), s%step(n), s%trial_x(n), s%trial_f(n), s%work(n), s%slopes(n), &
                  source=0.0_wp, stat=stat)
        if (stat == 0) call copy_row(job%diag, n, s%diag)
    end subroutine open_system

    subroutine solve_alone(s, job, source, index)
        type(system), intent(inout) :: s
        type(root_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        integer(ip), value :: index
        real(wp) :: start_norm

        call begin(s, job, source, index)
        associate (at => s%state%at, n => job%n, env => source%env)
            start_norm = at%fnorm
            do while (at%request /= finished)
                if (at%request == wants_jacobian) then
                    ! The base point has been a trial's since x was evaluated. A model in Python
                    ! has none, and is spared this call, which hybrd would not make.
                    if (at%nfev > 1 .and. source%keeps_base) then
                        call get_values(source, index, base_values, n, s%x, s%trial_f, at)
                    end if
                    if (at%request /= finished) call get_jacobian(s, job, source)
                    if (at%request == finished) exit
                    call hybrid_take_jacobian(env, s%state, job%options, n, s%x, s%fvec, s%q, n, &
                                              s%r, s%qtf, s%diag, s%step, s%trial_x, s%work)
                end if
                call hybrid_propose(env, s%state, n, s%x, s%r, s%qtf, s%diag, s%step, s%trial_x, &
                                    s%work)
                at%nfev = at%nfev + 1
                call get_values(source, index, base_values, n, s%trial_x, s%trial_f, at)
                if (at%request == finished) exit
                call hybrid_judge(env, s%state, job%options, n, s%trial_f, s%diag, s%step, &
                                  s%trial_x, s%x, s%fvec, s%q, n, s%r, s%qtf, s%work)
            end do
            call record(job, index, at, start_norm, s%x, s%fvec, s%slopes, all(is_finite(s%r)))
        end associate
    end subroutine solve_alone

    subroutine begin(s, job, source, index)
        type(system), intent(inout) :: s
        type(root_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        integer(ip), value :: index
        real(wp), pointer, contiguous :: start(:)

        s%index = index
        s%state = hybrid_state(at=region(fnorm=0))
        call find_row(job%start, index, job%n, start)
        s%x(:) = start
        s%fvec(:) = not_a_number
        if (all(is_finite(start))) then
            call get_values(source, index, base_values, job%n, s%x, s%fvec, s%state%at)
        else
            s%x(:) = not_a_number
            s%state%at%nfev = 0
            call finish(s%state%at, 0_c_int)
        end if
        s%state%at%fnorm = enorm(job%n, s%fvec)
    end subroutine begin

    !> Evaluate, or finish the state if the model stops it.
    subroutine get_values(source, index, request, n, x, f, at)
        type(evaluator), intent(inout) :: source
        integer(ip), value :: index, request, n
        real(wp), intent(in) :: x(n)
        real(wp), intent(inout) :: f(n)  !! the first column of the answer
        type(region), intent(inout) :: at
        integer(c_int) :: code

        call ask(source, index, request, x, code)
        if (code < 0) then
            call finish(at, code)
        else
            call copy_answer(source, 1_ip, n, f)
        end if
    end subroutine get_values

    subroutine copy_answer(source, k, n, column)
        type(evaluator), intent(in) :: source
        integer(ip), value :: k, n
        real(wp), intent(out) :: column(n)
        real(wp), pointer, contiguous :: values(:)
        integer(ip) :: i

        call c_f_pointer(source%vectors(k), values, [n])
        !GCC$ novector
        do i = 1, n
            column(i) = values(i)
        end do
    end subroutine copy_answer

    !> The Jacobian, into q, and its slopes. The model's base point must be x.
    subroutine get_jacobian(s, job, source)
        type(system), intent(inout) :: s
        type(root_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        real(wp) :: home, h
        integer(ip) :: i, j

        associate (at => s%state%at, n => job%n)
            if (job%exact /= 0) then
                at%njev = at%njev + 1
                call get_values(source, s%index, base_jacobian, n, s%x, s%q(1, 1), at)
            else
                at%nfev = at%nfev + n
            end if
            s%slopes(:) = 0
            do j = 1, n
                if (at%request == finished) return
                if (job%exact /= 0) then
                    call copy_answer(source, j, n, s%q(1, j))
                else
                    home = s%x(j)
                    h = difference_step(home, relative_step(source%env, job%options%epsfcn))
                    s%x(j) = home + h
                    call get_values(source, s%index, j, n, s%x, s%trial_f, at)
                    s%x(j) = home
                    !GCC$ novector
                    do i = 1, n
                        s%q(i, j) = (s%trial_f(i) - s%fvec(i))/h
                    end do
                end if
                !GCC$ novector
                do i = 1, n
                    s%slopes(i) = s%slopes(i) + abs(s%q(i, j))
                end do
            end do
        end associate
    end subroutine get_jacobian

    !> Write a finished system's row of the results.
    subroutine record(job, index, at, start_norm, x, fvec, slopes, r_is_finite)
        type(root_job), intent(in) :: job
        integer(ip), value :: index
        type(region), intent(in) :: at
        real(wp), value :: start_norm
        real(wp), intent(in) :: x(job%n), fvec(job%n), slopes(job%n)
        logical, value :: r_is_finite
        real(wp), pointer, contiguous :: start(:), x_row(:), f_row(:), norm_row(:)
        integer(c_int), pointer, contiguous :: counts(:, :)
        integer(c_int) :: status
        integer(ip) :: j

        call find_row(job%start, index, job%n, start)
        call find_row(job%x, index, job%n, x_row)
        call find_row(job%fvec, index, job%n, f_row)
        call find_row(job%fnorm, index, 1_ip, norm_row)
        call c_f_pointer(job%counts, counts, [4_ip, job%count])
        status = invalid_data
        if (at%nfev > 0) then
            status = root_status(job%options, at%info, job%n, start, start_norm, x, fvec, slopes, &
                                 r_is_finite)
        end if
        !GCC$ novector
        do j = 1, job%n
            x_row(j) = x(j)
            f_row(j) = fvec(j)
        end do
        norm_row(1) = at%fnorm
        counts(:, index + 1) = [status, at%info, int(at%nfev, c_int), int(at%njev, c_int)]
    end subroutine record

end module pm_systems
