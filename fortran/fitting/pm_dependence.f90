!> Why some columns of a Jacobian depend on one another.
!>
!> A redundant model, like a*b*x, has the dependence everywhere. At a fold, as where two decays
!> merge, it ends a small move away on either side. In a run-off, where parameters head for infinity
!> together, it holds all around but ends further back.
module pm_dependence
    use pm_base, only: ip, wp
    use pm_curves, only: magnitude
    use pm_fit_jobs, only: fit_job
    use pm_fits, only: fit
    use pm_models, only: evaluator
    use pm_ranks, only: factor_columns
    use pm_tangents, only: norm_at, take_jacobian, tangent
    implicit none(type, external)
    private
    public :: is_redundant, find_fold

contains

    !> Whether the `involved` columns have a clear rank, which is no higher at the start, nearby, or
    !> after large moves of all together or of each alone.
    logical function is_redundant(this, job, source, t, involved, reach, misfit)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        logical, intent(in) :: involved(this%c%n)
        real(wp), intent(in) :: reach(this%c%n)
        logical, value :: misfit  !! whether the curve misses the data, so that more proof is due
        integer, parameter :: joint_strides = 9, looks(*) = [1, 3, 6, 10, 15, 21]
        real(wp) :: x(this%c%n), wild
        integer(ip) :: j, rank
        integer :: way, k

        ! A model that has grown this much may soon overflow, and a Python one then raise.
        wild = 1.0e40_wp*(t%size + this%state%at%fnorm)
        x = this%x
        call look(this, job, source, t, involved, x)
        rank = t%qr%rank
        is_redundant = .false.
        if (rank == 0 .or. rank == count(involved)) return
        ! Where a feature is far wider than the data, its columns fade by degrees.
        if (abs(t%qr%r(rank, rank)) < 1.0e-5_wp) return
        do j = 1, this%c%n
            if (.not. (misfit .and. involved(j))) cycle
            if (has_corner(this, job, source, t, j, reach(j))) return
            if (has_corner(this, job, source, t, j, -reach(j))) return
        end do
        if (has_more(this%c%start)) return

        do j = 1, this%c%n
            if (reach(j) < huge(reach)) x(j) = x(j) + 20*reach(j)*(1 + 1/real(j, wp))*(-1)**j
        end do
        if (has_more(x)) return
        x = this%x
        do k = 1, joint_strides
            where (involved) x = 1.0e-4_wp*x
            if (has_more(x)) return
        end do
        do j = 1, this%c%n
            if (.not. involved(j)) cycle
            do way = 1, 2
                x = this%x
                do k = 1, maxval(looks)
                    x(j) = merge(0.25_wp, 4.0_wp, way == 1)*x(j)
                    if (.not. (x(j) > this%c%lower(j) .and. x(j) < this%c%upper(j))) exit
                    if (.not. norm_at(this%c, job, source, t, x) < wild) exit
                    if (all(looks /= k)) cycle
                    if (has_more(x)) return
                end do
            end do
        end do
        is_redundant = .true.

    contains

        !> Far out, the errors of the columns are less sure, so they get a wide margin.
        logical function has_more(there)
            real(wp), intent(in) :: there(this%c%n)

            call look(this, job, source, t, involved, there)
            has_more = t%qr%rank > rank
            if (.not. has_more) return
            has_more = abs(t%qr%r(rank + 1, rank + 1)) > &
                max(1.0e-10_wp, 100*maxval(t%errors, t%qr%norms > 0), 100*blur(this, t))
        end function has_more

    end function is_redundant

    !> The relative error that the rounding of its parameters gives the model, and so any column.
    pure real(wp) function blur(this, t)
        type(fit), intent(in) :: this
        type(tangent), intent(in) :: t

        blur = t%how%precision*t%how%terms/magnitude(this%c%points, t%base)
    end function blur

    !> Whether the model is linear in parameter j for moves from `first` up, until it suddenly is
    !> not. So it is with a hinge that lies outside the data.
    logical function has_corner(this, job, source, t, j, first)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        integer(ip), value :: j
        real(wp), value :: first
        real(wp) :: x(this%c%n), move, bend, rounding, norm
        integer :: k

        has_corner = .false.
        x = this%x
        associate (c => this%c, halfway => t%scales(:this%c%points), &
                   there => t%other(:this%c%points), here => this%f(:this%c%points, this%current))
            move = sign(min(abs(first), max(abs(this%x(j)), 1.0e-9_wp*abs(first))), first)
            do k = 0, 20
                if (.not. (move > c%lower(j) - this%x(j) .and. move < c%upper(j) - this%x(j))) exit
                x(j) = this%x(j) + move/2
                norm = norm_at(c, job, source, t, x)
                halfway = there
                x(j) = this%x(j) + move
                norm = norm_at(c, job, source, t, x)
                bend = sum(abs(there - 2*halfway + here))
                rounding = 10*t%how%precision*(t%how%terms + sum(abs(there)))
                has_corner = k > 0 .and. bend > 1.0e3_wp*rounding
                if (.not. bend <= rounding .or. t%code < 0) return
                move = 8*move
            end do
        end associate
    end function has_corner

    !> A parameter whose move by a few times its reach, either way, makes the `involved` columns far
    !> more independent; or 0. Any of their weak directions may show it, since the weakest can stay
    !> below the error of differences. Longer moves cross a fold that the fit is only near. They
    !> count unless one makes the columns far less independent, as it does in a run-off.
    integer(ip) function find_fold(this, job, source, t, involved, reach) result(found)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        logical, intent(in) :: involved(this%c%n)
        real(wp), intent(in) :: reach(this%c%n)
        real(wp), parameter :: weak = 1.0e-4_wp, short = 4, long = 32
        real(wp) :: strengths(this%c%n)
        integer(ip) :: j, rank, last
        logical :: opens(this%c%n), closes

        strengths = strengths_after(1_ip, 0.0_wp)
        rank = t%qr%rank
        last = min(rank + 1, count(involved, kind=ip))
        do found = 1, this%c%n
            call move_both_ways(found, short)
            if (any(opens)) return
        end do
        found = 0
        do j = this%c%n, 1, -1
            call move_both_ways(j, long)
            if (any(opens)) found = j
            if (closes) found = 0
            if (closes) return
        end do

    contains

        !> The diagonal of R after a move of one parameter.
        function strengths_after(moved, move) result(diagonal)
            integer(ip), value :: moved
            real(wp), value :: move
            real(wp) :: diagonal(this%c%n), x(this%c%n)
            integer(ip) :: i

            x = this%x
            x(moved) = this%x(moved) + move
            call look(this, job, source, t, involved, x)
            diagonal = [(abs(t%qr%r(i, i)), i=1, this%c%n)]
        end function strengths_after

        subroutine move_both_ways(moved, stride)
            integer(ip), value :: moved
            real(wp), value :: stride
            real(wp) :: there(this%c%n)
            integer :: side

            opens = .false.
            closes = .false.
            if (reach(moved) == huge(reach)) return
            opens(:last) = strengths(:last) < weak
            opens(last) = .true.
            do side = -1, 1, 2
                there = strengths_after(moved, side*stride*reach(moved))
                opens = opens .and. there > 3*strengths
                opens(t%qr%rank + 1:) = .false.
                if (rank > 0) closes = closes .or. 3*there(rank) < strengths(rank)
            end do
        end subroutine move_both_ways

    end function find_fold

    !> Factor the `involved` columns at the point of the box nearest x. The fit stays where it is.
    subroutine look(this, job, source, t, involved, x)
        type(fit), intent(inout) :: this
        type(fit_job), intent(in) :: job
        type(evaluator), intent(inout) :: source
        type(tangent), intent(inout) :: t
        logical, intent(in) :: involved(this%c%n)
        real(wp), intent(in) :: x(this%c%n)

        this%step(:) = this%x
        this%x(:) = min(max(x, this%c%lower), this%c%upper)
        t%probes%step = 0
        call take_jacobian(this, job, source, t, only=involved)
        this%x(:) = this%step
        t%current = .false.
        t%qr%rank = 0
        if (t%code < 0 .or. .not. t%finite) return
        t%wanted(:) = involved .and. t%errors < 0.05_wp
        t%other(:this%c%points) = 1
        this%system(:this%c%points, this%c%n + 1) = 0
        call factor_columns(source%env, this%c%points, this%c%n, job%m, t%jacobian, t%other, &
                            t%wanted, t%errors, this%system, t%qr)
    end subroutine look

end module pm_dependence
