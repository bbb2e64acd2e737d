!> Columns copied into panels, where one vector holds a row of four of them.
!>
!> A sum down a column may not be split, but in a panel each lane sums a column of its own. Panels
!> are worked on in pairs, so that the additions of one hide the wait for those of the other.
module pm_panels
    use pm_base, only: before_cache_line, cache_line, ip, wp
    implicit none(type, external)
    private
    public :: new_panels, panel_storage, fill_panel, sweep_pair, reflect_in_pair

    integer(ip), parameter, public :: lanes = 4, pair_width = 2*lanes

contains

    !> How many numbers `new_panels` allocates.
    pure integer(ip) function panel_storage(m, pairs)
        integer(ip), intent(in) :: m, pairs

        panel_storage = m*pairs*pair_width + cache_line
    end function panel_storage

    !> Pairs of panels of m rows, placed so that no row straddles two cache lines.
    subroutine new_panels(m, pairs, storage, panels)
        integer(ip), value :: m, pairs
        real(wp), allocatable, intent(out), target :: storage(:)
        real(wp), pointer, contiguous, intent(out) :: panels(:, :, :)  !! null if memory is short
        integer :: status

        panels => null()
        allocate (storage(panel_storage(m, pairs)), stat=status)
        if (status /= 0) return
        panels(1:lanes, 1:m, 1:2*pairs) => storage(before_cache_line(storage(1)) + 1:)
    end subroutine new_panels

    !> Copy n columns into the first lanes of a panel, and clear any others.
    pure subroutine fill_panel(m, n, a, lda, panel)
        integer(ip), value :: m, n, lda
        real(wp), intent(in) :: a(lda, *)
        real(wp), intent(out) :: panel(lanes, m)
        integer(ip) :: i

        if (n >= lanes) then
            do i = 1, m
                panel(:, i) = a(i, :lanes)
            end do
        else
            panel = 0
            do i = 1, n
                panel(i, :) = a(:m, i)
            end do
        end if
    end subroutine fill_panel

    !> Copy a full panel back into columns.
    pure subroutine empty_panel(m, panel, a, lda)
        integer(ip), value :: m, lda
        real(wp), intent(in) :: panel(lanes, m)
        real(wp), intent(inout) :: a(lda, *)
        integer(ip) :: i

        !GCC$ ivdep
        do i = 1, m
            a(i, :lanes) = panel(:, i)
        end do
    end subroutine empty_panel

    !> From row `top` down, subtract owed*v from each column and add its product with w to dots.
    !> So one pass finishes one reflection and begins the next.
    pure subroutine sweep_pair(m, top, pair, owed, v, w, dots)
        integer(ip), value :: m, top
        real(wp), intent(inout) :: pair(lanes, m, 2), dots(lanes, 2)
        real(wp), intent(in) :: owed(lanes, 2), v(m), w(m)
        real(wp) :: totals(lanes, 2)
        integer(ip) :: i, lane, side

        !GCC$ unroll 1
        do lane = 1, lanes
            totals(lane, :) = dots(lane, :)
        end do
        ! The directives make the loop over lanes, and no other, the vector.
        !GCC$ novector
        !GCC$ unroll 2
        do i = top, m
            !GCC$ ivdep
            !GCC$ unroll 1
            do lane = 1, lanes
                do side = 1, 2
                    pair(lane, i, side) = pair(lane, i, side) - owed(lane, side)*v(i)
                    totals(lane, side) = totals(lane, side) + pair(lane, i, side)*w(i)
                end do
            end do
        end do
        !GCC$ unroll 1
        do lane = 1, lanes
            dots(lane, :) = totals(lane, :)
        end do
    end subroutine sweep_pair

    !> Take a pair's width of columns of a, from column j, through `reflect_pair` and back.
    pure subroutine reflect_in_pair(m, a, lda, j, first, last, step, pair)
        integer(ip), value :: m, lda, j, first, last, step
        real(wp), intent(inout) :: a(lda, *)        !! holds the reflectors too
        real(wp), intent(out) :: pair(lanes, m, 2)  !! work

        call fill_panel(m, lanes, a(1, j), lda, pair(:, :, 1))
        call fill_panel(m, lanes, a(1, j + lanes), lda, pair(:, :, 2))
        call reflect_pair(m, a, lda, first, last, step, pair)
        call empty_panel(m, pair(:, :, 1), a(1, j), lda)
        call empty_panel(m, pair(:, :, 2), a(1, j + lanes), lda)
    end subroutine reflect_in_pair

    !> Apply the reflectors in columns first, first + step, ... last of v, in that order. Reflector
    !> k starts at row k, and stands for no reflection if it is zero there.
    pure subroutine reflect_pair(m, v, ldv, first, last, step, pair)
        integer(ip), value :: m, ldv, first, last, step
        real(wp), intent(in) :: v(ldv, *)
        real(wp), intent(inout) :: pair(lanes, m, 2)
        real(wp) :: owed(lanes, 2), dots(lanes, 2)
        integer(ip) :: i, k, begun

        ! The reflection that is half done; at first, one that touches no row.
        begun = m + 1
        owed = 0
        do k = first, last, step
            if (v(k, k) == 0) cycle
            dots = 0
            ! Above the rows that the two reflectors share, only one of them acts.
            !GCC$ novector
            do i = begun, k - 1
                pair(:, i, :) = pair(:, i, :) - owed*v(i, begun)
            end do
            !GCC$ novector
            do i = k, begun - 1
                dots = dots + pair(:, i, :)*v(i, k)
            end do
            if (begun <= m) then
                call sweep_pair(m, max(k, begun), pair, owed, v(1, begun), v(1, k), dots)
            end if
            owed = dots/v(k, k)
            begun = k
        end do
        !GCC$ novector
        do i = begun, m
            pair(:, i, :) = pair(:, i, :) - owed*v(i, begun)
        end do
    end subroutine reflect_pair

end module pm_panels
