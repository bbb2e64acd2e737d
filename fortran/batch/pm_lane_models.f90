!> A model that evaluates several problems at once, one in each lane.
module pm_lane_models
    use, intrinsic :: iso_c_binding, only: c_associated, c_f_pointer, c_f_procpointer, c_funptr, &
        c_int, c_null_ptr, c_ptr
    use pm_base, only: ip, wp
    use pm_models, only: count_effort, evaluator, model
    implicit none(type, external)
    private
    public :: lane_model, open_lane_model, close_lane_model, is_open, load_lane, ask_lanes

    !> pm_lanes in C, where its rules are written.
    type, bind(c) :: entry_points
        type(c_funptr) :: load, evaluate, close
    end type entry_points

    type :: lane_model
        type(c_ptr) :: handle = c_null_ptr
        type(entry_points) :: calls
        integer(ip) :: width
    end type lane_model

    abstract interface
        type(c_ptr) function open_function(context, width) bind(c)
            import :: c_ptr, ip
            implicit none(type, external)
            type(c_ptr), value :: context
            integer(ip), value :: width
        end function open_function

        subroutine load_function(handle, lane, problem) bind(c)
            import :: c_ptr, ip
            implicit none(type, external)
            type(c_ptr), value :: handle
            integer(ip), value :: lane, problem
        end subroutine load_function

        integer(c_int) function evaluate_function(handle, request, p, vectors) bind(c)
            import :: c_int, c_ptr, ip, wp
            implicit none(type, external)
            type(c_ptr), value :: handle
            integer(ip), value :: request
            real(wp), intent(in) :: p(*)
            type(c_ptr), intent(inout) :: vectors(*)
        end function evaluate_function

        subroutine close_function(handle) bind(c)
            import :: c_ptr
            implicit none(type, external)
            type(c_ptr), value :: handle
        end subroutine close_function
    end interface

contains

    !> It stays closed if the model cannot run in lanes.
    subroutine open_lane_model(this, given, width)
        type(lane_model), intent(out) :: this
        type(model), intent(in) :: given
        integer(ip), value :: width
        procedure(open_function), pointer :: open_lanes
        type(entry_points), pointer :: calls

        if (.not. c_associated(given%open_lanes)) return
        call c_f_procpointer(given%open_lanes, open_lanes)
        this%handle = open_lanes(given%context, width)
        if (.not. is_open(this)) return
        call c_f_pointer(this%handle, calls)
        this%calls = calls
        this%width = width
    end subroutine open_lane_model

    subroutine close_lane_model(this)
        type(lane_model), intent(inout) :: this
        procedure(close_function), pointer :: close_lanes

        if (.not. is_open(this)) return
        call c_f_procpointer(this%calls%close, close_lanes)
        call close_lanes(this%handle)
        this%handle = c_null_ptr
    end subroutine close_lane_model

    elemental logical function is_open(this)
        type(lane_model), intent(in) :: this

        is_open = c_associated(this%handle)
    end function is_open

    !> Give lane l the problem, which is counted from 0.
    subroutine load_lane(this, l, problem)
        type(lane_model), intent(in) :: this
        integer(ip), value :: l, problem
        procedure(load_function), pointer :: load

        call c_f_procpointer(this%calls%load, load)
        call load(this%handle, l - 1, problem)
    end subroutine load_lane

    !> Evaluate every lane, into the source's `vectors`. Bit l - 1 of `refused` is set if lane l has
    !> no answer; asking for that problem alone tells why.
    subroutine ask_lanes(this, source, request, p, refused)
        type(lane_model), intent(in) :: this
        type(evaluator), intent(inout) :: source
        integer(ip), value :: request
        real(wp), intent(in) :: p(this%width, *)
        integer(c_int), intent(inout) :: refused
        procedure(evaluate_function), pointer :: evaluate

        call count_effort(source, this%width*source%m)
        call c_f_procpointer(this%calls%evaluate, evaluate)
        refused = ior(refused, evaluate(this%handle, request, p, source%vectors))
        if (source%cancelled) refused = not(0_c_int)
    end subroutine ask_lanes

end module pm_lane_models
