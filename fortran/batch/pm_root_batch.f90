!> Many small systems of equations on one thread, each by the iteration of hybrd or hybrj.
!>
!> An iteration on a small system is one long chain of divisions and square roots. Several systems
!> take each of its stages in turn, so that the processor can overlap their chains.
module pm_root_batch
    use, intrinsic :: iso_c_binding, only: c_f_pointer, c_int, c_ptr
    use pm_base, only: environment, ip, is_finite, wp
    use pm_diagnosis, only: invalid_data, root_status
    use pm_differences, only: difference_step, relative_step
    use pm_fit_jobs, only: not_a_number
    use pm_models, only: ask, base_jacobian, base_values, copy_row, evaluator, find_row, model, &
        most_at_once, open_evaluator, table
    use pm_norms, only: enorm
    use pm_powell_hybrid, only: hybrid_judge, hybrid_propose, hybrid_state, hybrid_take_jacobian
    use pm_trust_region, only: finish, finished, region, solver_options, wants_jacobian, wants_trial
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

    type :: system
        integer(ip) :: index = -1  !! in the batch, from 0; negative while there is none
        type(hybrid_state) :: state
        real(wp) :: start_norm
        real(wp), allocatable :: q(:, :), r(:), start(:), x(:), fvec(:), diag(:), qtf(:), step(:), &
            trial_x(:), trial_f(:), work(:)
        real(wp), allocatable :: slopes(:)  !! the sum of magnitudes in each row of the Jacobian
    end type system

    integer(ip), parameter :: most_unknowns_in_turn = 16

contains

    !> Returns nonzero, having done nothing, if there is not enough memory.
    integer(c_int) function find_roots(env, given, job) result(stat) bind(c, name="pm_find_roots")
        type(environment), intent(in) :: env
        type(model), intent(in) :: given(most_at_once)
        type(root_job), intent(in) :: job
        type(evaluator) :: source
        type(system) :: systems(most_at_once)
        integer(ip) :: k, n, next, width

        n = job%n
        width = merge(most_at_once, 1_ip, n <= most_unknowns_in_turn .and. given(1)%needs_gil == 0)
        call open_evaluator(source, env, given, stat)
        do k = 1, width
            if (stat == 0) call open_system(systems(k), job, stat)
        end do
        if (stat /= 0) return

        next = 0
        do
            do k = 1, width
                if (systems(k)%index >= 0 .and. systems(k)%state%at%request == wants_trial) cycle
                source%turn = k
                call prepare(systems(k), job, source, next)
            end do
            if (all(systems(:width)%index < 0)) exit
            do k = 1, width
                associate (s => systems(k))
                    if (s%index < 0) cycle
                    call hybrid_propose(env, s%state, n, s%x, s%r, s%qtf, s%diag, s%step, &
                                        s%trial_x, s%work)
                end associate
            end do
            do k = 1, width
                associate (s => systems(k))
                    if (s%index < 0) cycle
                    source%turn = k
                    s%state%at%nfev = s%state%at%nfev + 1
                    call get_values(source, s%index, base_values, n, s%trial_x, s%trial_f, &
                                    s%state%at)
                end associate
            end do
            do k = 1, width
                associate (s => systems(k))
                    if (s%index < 0 .or. s%state%at%request == finished) cycle
                    call hybrid_judge(env, s%state, job%options, n, s%trial_f, s%diag, s%step, &
                                      s%trial_x, s%x, s%fvec, s%q, n, s%r, s%qtf, s%work)
                end associate
            end do
        end do
    end function find_roots

    subroutine open_system(s, job, stat)
        type(system), intent(inout) :: s
        type(root_job), intent(in) :: job
        integer, intent(out) :: stat
        integer(ip) :: n

        n = job%n
        allocate (s%q(n, n), s%r((n*(n + 1))/2), s%start(n), s%x(n), s%fvec(n), s%diag(n), &
                  s%qtf(n), s%step(n), s%trial_x(n), s%trial_f(n), s%work(n), s%slopes(n), &
                  source=0.0_wp, stat=stat)
        if (stat == 0) call copy_row(job%diag, n, s%diag)
    end subroutine open_system

    !> Bring a system to where it wants a trial, taking the `next` ones as others end.
    subroutine prepare(s, job, source, next)
        type(system), intent(inout) :: s
        type(root_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        integer(ip), intent(inout) :: next

        associate (at => s%state%at, n => job%n)
            do
                if (s%index >= 0 .and. at%request == finished) call record(s, job)
                if (s%index < 0) then
                    if (next == job%count .or. source%cancelled) return
                    call begin(s, job, source, next)
                    next = next + 1
                else if (source%keeps_base) then
                    ! The base point has been a trial's since x was evaluated. A model in Python
                    ! has none, and is spared this call, which hybrd would not make.
                    call get_values(source, s%index, base_values, n, s%x, s%trial_f, at)
                end if
                if (at%request == wants_jacobian) call get_jacobian(s, job, source)
                if (at%request == finished) cycle
                call hybrid_take_jacobian(source%env, s%state, job%options, n, s%x, s%fvec, s%q, &
                                          n, s%r, s%qtf, s%diag, s%step, s%trial_x, s%work)
                return
            end do
        end associate
    end subroutine prepare

    subroutine begin(s, job, source, index)
        type(system), intent(inout) :: s
        type(root_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        integer(ip), value :: index
        real(wp), pointer, contiguous :: start(:)

        s%index = index
        s%state = hybrid_state(at=region(fnorm=0))
        call find_row(job%start, index, job%n, start)
        s%start(:) = start
        s%x(:) = start
        s%fvec(:) = not_a_number
        if (all(is_finite(start))) then
            call get_values(source, index, base_values, job%n, s%x, s%fvec, s%state%at)
        else
            s%x(:) = not_a_number
            s%state%at%nfev = 0
            call finish(s%state%at, 0_c_int)
        end if
        s%start_norm = enorm(job%n, s%fvec)
        s%state%at%fnorm = s%start_norm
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

    !> Write a finished system's row of the results, and let it go.
    subroutine record(s, job)
        type(system), intent(inout) :: s
        type(root_job), intent(in) :: job
        real(wp), pointer, contiguous :: values(:)
        integer(c_int), pointer, contiguous :: counts(:, :)
        integer(c_int) :: status

        associate (at => s%state%at, n => job%n)
            status = invalid_data
            if (at%nfev > 0) then
                status = root_status(job%options, at%info, n, s%start, s%start_norm, s%x, s%fvec, &
                                     s%slopes, all(is_finite(s%r)))
            end if
            call find_row(job%x, s%index, n, values)
            values = s%x
            call find_row(job%fvec, s%index, n, values)
            values = s%fvec
            call find_row(job%fnorm, s%index, 1_ip, values)
            values(1) = at%fnorm
            call c_f_pointer(job%counts, counts, [4_ip, job%count])
            counts(:, s%index + 1) = [status, at%info, int(at%nfev, c_int), int(at%njev, c_int)]
        end associate
        s%index = -1
    end subroutine record

end module pm_root_batch
