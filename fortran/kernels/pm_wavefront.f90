!> Rotating several new rows into a triangle at once.
!>
!> Within one row each rotation waits for the two divisions and the square root of the one before.
!> But the next row can follow one column behind, and every entry still meets the same rotations in
!> the same order. So a queue of rows crosses the triangle as a slanted front, and nothing waits.
module pm_wavefront
    use pm_base, only: ip, wp
    use pm_rotations, only: eliminating, rotate, rotate_vectors, rotation
    implicit none(type, external)
    private
    public :: row_storage, new_queue, absorb_rows

    integer(ip), parameter, public :: longest_queue = 8

    type :: row_storage
        real(wp) :: small(32*longest_queue)
        real(wp), allocatable :: large(:)
    end type row_storage

contains

    !> Room for a queue of rows of n numbers. If memory is short, it is the one row `spare`.
    subroutine new_queue(n, storage, spare, rows)
        integer(ip), value :: n
        type(row_storage), intent(inout), target :: storage
        real(wp), intent(inout), target :: spare(n)
        real(wp), pointer, contiguous, intent(out) :: rows(:, :)
        integer :: status

        if (n*longest_queue <= size(storage%small)) then
            rows(1:n, 1:longest_queue) => storage%small
            return
        end if
        allocate (storage%large(n*longest_queue), stat=status)
        if (status == 0) then
            rows(1:n, 1:longest_queue) => storage%large
        else
            rows(1:n, 1:1) => spare
        end if
    end subroutine new_queue

    !> Rotate `count` rows, in order, into an upper triangle and its right-hand side z.
    pure subroutine absorb_rows(n, first, count, rows, spill, s, lds, sdiag, z, skip_zeros)
        integer(ip), value :: n, count, lds
        integer(ip), value :: first                !! the rows begin at this column
        real(wp), intent(inout) :: rows(n, count)  !! overwritten
        real(wp), intent(inout) :: spill(count)    !! their right-hand sides
        real(wp), intent(inout) :: s(lds, *)       !! the triangle, transposed, below the diagonal
        real(wp), intent(inout) :: sdiag(n), z(n)
        !> Where a row has a zero, qrsolv does nothing. rwupdt rotates by no angle, which can still
        !> change the sign of a zero or spread a NaN.
        logical, value :: skip_zeros
        type(rotation) :: g(longest_queue)
        integer(ip) :: front, leader, last, q, k

        ! Row q is at column front - q.
        do front = first + 1, n + count
            leader = max(1_ip, front - n)
            last = min(count, front - first)
            do q = leader, last
                k = front - q
                g(q) = rotation(1, 0)
                if (rows(k, q) == 0) cycle
                g(q) = eliminating(sdiag(k), rows(k, q))
                sdiag(k) = g(q)%c*sdiag(k) + g(q)%s*rows(k, q)
                call rotate(g(q), z(k), spill(q))
            end do
            do q = max(leader, front - n + 1), last
                k = front - q
                if (skip_zeros .and. rows(k, q) == 0) cycle
                call rotate_vectors(g(q), n - k, s(k + 1, k), rows(k + 1, q))
            end do
        end do
    end subroutine absorb_rows

end module pm_wavefront
