!> What a batch is given: a model to evaluate, and tables with a row for each problem.
module pm_models
    use, intrinsic :: iso_c_binding, only: c_associated, c_f_pointer, c_f_procpointer, c_funptr, &
        c_int, c_ptr
    use pm_base, only: environment, interrupted, ip, wp
    implicit none(type, external)
    private
    public :: model, evaluator, table, open_evaluator, ask, count_effort, is_given, find_row, &
        copy_row, turn_to

    !> Requests. A request j > 0 is for the values with p(j) alone moved from the base point.
    integer(ip), parameter, public :: base_values = 0, base_jacobian = -1, pardon = -2

    !> The problems that one thread works on at a time. Each has a model, and they may be the same.
    integer(ip), parameter, public :: most_at_once = 4

    !> pm_model in C, where its rules are written.
    type, bind(c) :: model
        type(c_funptr) :: evaluate
        type(c_ptr) :: context
        integer(ip) :: m, n, count
        integer(c_int) :: has_jacobian, needs_gil
        type(c_funptr) :: open_lanes
    end type model

    !> pm_table in C. With a stride of zero, all problems share one row.
    type, bind(c) :: table
        type(c_ptr) :: first
        integer(ip) :: stride
    end type table

    abstract interface
        integer(c_int) function model_function(context, problem, request, p, vectors) bind(c)
            import :: c_int, c_ptr, ip, wp
            implicit none(type, external)
            type(c_ptr), value :: context
            integer(ip), value :: problem, request
            real(wp), intent(in) :: p(*)
            type(c_ptr), intent(inout) :: vectors(*)
        end function model_function
    end interface

    type :: evaluator
        type(c_funptr) :: evaluate
        type(c_ptr) :: contexts(most_at_once)
        integer(ip) :: turn = 1         !! whose model is asked
        type(environment) :: env
        integer(ip) :: m
        logical :: keeps_base           !! whether its answers depend on the last base point
        integer(ip) :: effort = 0       !! values computed since the caller was last polled
        logical :: cancelled = .false.  !! then every request is refused, and the batch drains
        type(c_ptr), allocatable :: vectors(:)  !! the last answer, which lasts until the next
    end type evaluator

contains

    subroutine open_evaluator(source, env, given, stat)
        type(evaluator), intent(out) :: source
        type(environment), intent(in) :: env
        type(model), intent(in) :: given(most_at_once)
        integer, intent(out) :: stat

        source%evaluate = given(1)%evaluate
        source%contexts = given%context
        source%env = env
        source%m = given(1)%m
        source%keeps_base = given(1)%needs_gil == 0
        allocate (source%vectors(given(1)%n), stat=stat)
    end subroutine open_evaluator

    !> Spread the lanes over the models, each of which remembers the inputs of its last problem.
    pure subroutine turn_to(source, lane)
        type(evaluator), intent(inout) :: source
        integer(ip), value :: lane

        source%turn = 1 + modulo(lane, most_at_once)
    end subroutine turn_to

    !> Evaluate the model of a problem, counted from 0. A negative code ends that problem.
    subroutine ask(source, problem, request, p, code)
        type(evaluator), intent(inout) :: source
        integer(ip), value :: problem, request
        real(wp), intent(in) :: p(*)
        integer(c_int), intent(out) :: code
        procedure(model_function), pointer :: evaluate

        call count_effort(source, source%m)
        code = -1
        if (source%cancelled) return
        call c_f_procpointer(source%evaluate, evaluate)
        code = evaluate(source%contexts(source%turn), problem, request, p, source%vectors)
    end subroutine ask

    !> Poll the caller once enough values have been computed.
    subroutine count_effort(source, values)
        type(evaluator), intent(inout) :: source
        integer(ip), value :: values
        integer(ip), parameter :: between_polls = 20000

        source%effort = source%effort + values
        if (source%effort < between_polls) return
        if (interrupted(source%env, source%effort)) source%cancelled = .true.
        source%effort = 0
    end subroutine count_effort

    pure logical function is_given(rows)
        type(table), intent(in) :: rows

        is_given = c_associated(rows%first)
    end function is_given

    !> Point at the row of a problem, counted from 0. A function would copy the pointer's
    !> descriptor, at a cost that shows in a small fit.
    subroutine find_row(rows, problem, length, values)
        type(table), intent(in) :: rows
        integer(ip), value :: problem, length
        real(wp), pointer, contiguous, intent(out) :: values(:)
        real(wp), pointer, contiguous :: so_far(:)

        call c_f_pointer(rows%first, so_far, [problem*rows%stride + length])
        values => so_far(problem*rows%stride + 1:)
    end subroutine find_row

    !> Copy the row that all problems share, if there is one.
    subroutine copy_row(rows, length, copy)
        type(table), intent(in) :: rows
        integer(ip), value :: length
        real(wp), intent(inout) :: copy(length)
        real(wp), pointer, contiguous :: values(:)

        if (.not. is_given(rows)) return
        call find_row(rows, 0_ip, length, values)
        copy = values
    end subroutine copy_row

end module pm_models
