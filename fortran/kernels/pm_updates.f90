!> Updating a QR factorisation: by a new row, or by a matrix of rank one.
module pm_updates
    use pm_base, only: environment, ip, wp
    use pm_rotations, only: decode, eliminating, encoded, inverse, rotate, rotate_run, &
        rotate_vectors, rotation, run_length
    implicit none(type, external)
    private
    public :: rwupdt, r1updt, r1mpyq
    public :: replay_runs  ! so that it stays a call, which small sizes do not prepare for

    integer(ip), parameter :: rows_for_runs = 12  !! from here `rotate_run` pays
    integer(ip), parameter :: rows_for_tails = 48  !! and from here, gathering a run in r1updt

    !> Rotations that have been applied to their packed columns only above the row `top`.
    type :: tails
        integer(ip) :: count, top
        type(rotation) :: g(run_length)
        integer(ip) :: at(run_length)  !! where that row of each column is
    end type tails

contains

    !> Rotate the row (w, alpha) into the triangle and right-hand side (r, b).
    pure subroutine rwupdt(n, r, ldr, w, b, alpha, cosines, sines)
        integer(ip), value :: n, ldr
        real(wp), intent(inout) :: r(ldr, *), b(n), alpha
        real(wp), intent(in) :: w(n)
        real(wp), intent(out) :: cosines(n), sines(n)
        integer(ip), parameter :: strip = 8
        type(rotation) :: g
        real(wp) :: rest(strip), gone
        integer(ip) :: first, width, j, k

        do first = 1, n, strip
            width = min(strip, n - first + 1)
            ! A strip of columns meets the earlier rotations together, so none waits for itself.
            !GCC$ novector
            do k = 1, width
                rest(k) = w(first + k - 1)
            end do
            do j = 1, first - 1
                g = rotation(cosines(j), sines(j))
                !GCC$ novector
                do k = 1, width
                    call rotate(g, r(j, first + k - 1), rest(k))
                end do
            end do
            do k = first, first + width - 1
                gone = rest(k - first + 1)
                do j = first, k - 1
                    call rotate(rotation(cosines(j), sines(j)), r(j, k), gone)
                end do
                g = rotation(1, 0)
                if (gone /= 0) then
                    g = eliminating(r(k, k), gone)
                    r(k, k) = g%c*r(k, k) + g%s*gone
                    call rotate(g, b(k), alpha)
                end if
                cosines(k) = g%c
                sines(k) = g%s
            end do
        end do
    end subroutine rwupdt

    !> Find the orthogonal Q that makes (S + u*transpose(v))*Q lower trapezoidal again.
    pure subroutine r1updt(env, m, n, s, u, v, w, singular)
        type(environment), intent(in) :: env
        integer(ip), value :: m, n
        real(wp), intent(inout) :: s(*)  !! m by n lower trapezoid, packed by columns
        real(wp), intent(in) :: u(m)
        real(wp), intent(inout) :: v(n)  !! out: the first n-1 rotations, encoded
        real(wp), intent(out) :: w(m)    !! the second n-1 rotations, encoded
        logical, intent(out) :: singular !! whether the new diagonal holds a zero
        type(rotation) :: g
        type(tails) :: waiting
        real(wp) :: code
        integer(ip) :: j, last, diagonal

        last = (n - 1)*m - ((n - 1)*(n - 2))/2 + 1
        !GCC$ novector
        do j = 1, n - 1
            w(j) = 0
        end do
        !GCC$ novector
        do j = n, m
            w(j) = s(last + j - n)
        end do

        ! Fold v into its last entry. The last column, held in w, fills in from the bottom up.
        diagonal = last
        waiting%count = 0
        waiting%top = 0
        do j = n - 1, 1, -1
            diagonal = diagonal - (m - j + 1)
            if (v(j) == 0) cycle
            g = eliminating(v(n), v(j))
            code = encoded(g, v(n), v(j), env%huge)
            v(n) = g%s*v(j) + g%c*v(n)
            v(j) = code
            if (m - j < rows_for_tails) then
                call rotate_vectors(inverse(g), m - j + 1, s(diagonal), w(j))
                cycle
            end if
            if (waiting%count == 0) waiting%top = j
            call rotate_head(waiting, inverse(g), j, diagonal, s, w)
            if (waiting%count == run_length) call rotate_tails(waiting, m, s, w)
        end do
        if (waiting%count > 0) call rotate_tails(waiting, m, s, w)

        !GCC$ novector
        do j = 1, m
            w(j) = w(j) + v(n)*u(j)
        end do

        ! Clear that column again from the top down.
        singular = .false.
        do j = 1, n - 1
            if (w(j) /= 0) then
                g = eliminating(s(diagonal), w(j))
                code = encoded(g, s(diagonal), w(j), env%huge)
                if (waiting%count == 0 .and. m - j < rows_for_tails) then
                    call rotate_vectors(g, m - j + 1, s(diagonal), w(j))
                else
                    if (waiting%count == 0) waiting%top = min(j + run_length, n)
                    call rotate_head(waiting, g, j, diagonal, s, w)
                end if
                w(j) = code
            end if
            if (waiting%count > 0) then
                if (j + 1 == waiting%top) call rotate_tails(waiting, m, s, w)
            end if
            singular = singular .or. s(diagonal) == 0
            diagonal = diagonal + (m - j + 1)
        end do
        !GCC$ novector
        do j = n, m
            s(last + j - n) = w(j)
        end do
        singular = singular .or. s(last) == 0
    end subroutine r1updt

    !> Rotate column j, which starts at s(diagonal), against w, and leave its tail waiting.
    pure subroutine rotate_head(waiting, g, j, diagonal, s, w)
        type(tails), intent(inout) :: waiting
        type(rotation), intent(in) :: g
        integer(ip), value :: j, diagonal
        real(wp), intent(inout) :: s(*), w(*)

        call rotate_vectors(g, waiting%top - j, s(diagonal), w(j))
        waiting%count = waiting%count + 1
        waiting%g(waiting%count) = g
        waiting%at(waiting%count) = diagonal + waiting%top - j
    end subroutine rotate_head

    pure subroutine rotate_tails(waiting, m, s, w)
        type(tails), intent(inout) :: waiting
        integer(ip), value :: m
        real(wp), intent(inout) :: s(*), w(m)
        integer(ip) :: k

        associate (g => waiting%g, at => waiting%at, top => waiting%top)
            if (waiting%count == run_length) then
                call rotate_run(g, m - top + 1, s(at(1)), s(at(2)), s(at(3)), s(at(4)), w(top))
            else
                do k = 1, waiting%count
                    call rotate_vectors(g(k), m - top + 1, s(at(k)), w(top))
                end do
            end if
        end associate
        waiting%count = 0
    end subroutine rotate_tails

    !> a = a*Q for the Q that r1updt encoded in v and w.
    pure subroutine r1mpyq(m, n, a, lda, v, w, row)
        integer(ip), value :: m, n, lda
        real(wp), intent(inout) :: a(lda, *)
        real(wp), intent(in) :: v(n), w(n)
        real(wp), intent(inout), optional :: row(n)  !! one more row of a, stored apart
        type(rotation) :: g

        g = rotation(0, 0)
        if (present(row) .and. n > 1) then
            if (v(n - 1) /= v(n - 1)) then
                ! The original then starts from a rotation that it never set. Inside its drivers
                ! that is NaN for a, and for the row it is the last one that was applied to a.
                g = rotation(v(n - 1), v(n - 1))
                call replay(g, m, n, a, lda, v, w)
                call replay(g, 1_ip, n, row, 1_ip, v, w)
                return
            end if
        end if
        call replay(g, m, n, a, lda, v, w, row)
    end subroutine r1mpyq

    !> Rotate each column against the last: by v from the right, then by w from the left.
    pure subroutine replay(g, m, n, a, lda, v, w, row)
        type(rotation), intent(inout) :: g  !! the last rotation decoded
        integer(ip), value :: m, n, lda
        real(wp), intent(inout) :: a(lda, *)
        real(wp), intent(in) :: v(n), w(n)
        real(wp), intent(inout), optional :: row(n)
        integer(ip) :: j, single

        ! How many columns of each sweep go one at a time; the others go in runs.
        single = n - 1
        if (m >= rows_for_runs) single = mod(n - 1, run_length)

        if (single < n - 1) call replay_runs(g, m, n, n - 1, single + 1, -1_ip, a, lda, v, row)
        do j = single, 1, -1
            call decode(v(j), g)
            call rotate_vectors(inverse(g), m, a(1, j), a(1, n))
            if (present(row)) call rotate(inverse(g), row(j), row(n))
        end do

        do j = 1, single
            call decode(w(j), g)
            call rotate_vectors(g, m, a(1, j), a(1, n))
            if (present(row)) call rotate(g, row(j), row(n))
        end do
        if (single < n - 1) call replay_runs(g, m, n, single + 1, n - 1, 1_ip, a, lda, w, row)
    end subroutine replay

    !> Columns first to last of one sweep of `replay`. The sweep from the right is the inverse one.
    pure subroutine replay_runs(g, m, n, first, last, step, a, lda, codes, row)
        type(rotation), intent(inout) :: g
        integer(ip), value :: m, n, first, last, step, lda
        real(wp), intent(inout) :: a(lda, *)
        real(wp), intent(in) :: codes(n)
        real(wp), intent(inout), optional :: row(n)
        type(rotation) :: run(run_length)
        integer(ip) :: j, k

        do j = first, last, step*run_length
            do k = 1, run_length
                call decode(codes(j + step*(k - 1)), g)
                run(k) = merge(inverse(g), g, step < 0)
                if (present(row)) call rotate(run(k), row(j + step*(k - 1)), row(n))
            end do
            call rotate_run(run, m, a(1, j), a(1, j + step), a(1, j + 2*step), a(1, j + 3*step), &
                            a(1, n))
        end do
    end subroutine replay_runs

end module pm_updates
