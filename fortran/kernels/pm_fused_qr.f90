!> Pivoted Householder QR that passes over the remaining columns once in each step, not twice.
!>
!> A reflection takes a column's product with the reflector v, then subtracts a multiple of v. The
!> next pivot depends on one row of the result alone. So only that row is finished at once; in the
!> others the multiple stays owed, and is paid in the pass that takes the next step's products.
!>
!> The remaining columns move into panels once they are few enough to stay in the cache.
module pm_fused_qr
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: environment, interrupted, ip, wp
    use pm_column_sweep, only: sweep_columns
    use pm_norms, only: enorm, middle_square, norm_from_sum
    use pm_panels, only: fill_panel, lanes, new_panels, pair_width, panel_storage, sweep_pair
    use pm_products, only: column_dots, dot
    use pm_reflections, only: choose_pivot, exchange, make_reflector, norm_is_stale, shrunk_norm, &
        signed_length
    implicit none(type, external)
    private
    public :: factor_fused

    integer(ip), parameter :: largest_copy = 2**19  !! numbers; about twice a core's own cache
    integer(ip), parameter :: fewest_copied = 8     !! columns

    !> The columns still to be reduced. The right-hand side, if there is one, is column n + 1.
    type :: remainder
        integer(ip) :: m, n, width  !! width counts the right-hand side
        integer(ip) :: begun = 1    !! the column that holds the reflector v
        real(wp), allocatable :: owed(:)    !! column k is really what is stored less owed(k)*v
        real(wp), allocatable :: dots(:), row(:), column(:)  !! work
        real(wp), allocatable :: storage(:)
        real(wp), pointer, contiguous :: panels(:, :, :) => null()  !! null while they are in a
        integer(ip) :: above = 0, before = 0  !! how many rows and columns the panels leave out
    end type remainder

contains

    !> The steps of `qrfac` with pivoting, once it has found the norms.
    subroutine factor_fused(env, m, n, a, lda, rdiag, summed, ipvt, rhs, done)
        type(environment), intent(in) :: env
        integer(ip), value :: m, n, lda
        real(wp), intent(inout) :: a(lda, *)
        real(wp), intent(inout) :: rdiag(n), summed(n)  !! in: the norms of the columns
        integer(c_int), intent(inout) :: ipvt(n)
        real(wp), intent(inout), optional :: rhs(m)
        logical, intent(out) :: done  !! false, with nothing changed, if this method cannot start
        type(remainder), target :: rest
        real(wp) :: divisor
        integer(ip) :: j, longest
        integer :: status

        ! Something must be owed after the first step, so that step has to be a reflection.
        done = any(rdiag > 0)
        if (.not. done) return
        rest%m = m
        rest%n = n
        rest%width = n + merge(1, 0, present(rhs))
        ! allow(C182)
        allocate (rest%owed(n + 1), rest%dots(n + 1), &
                  rest%row(n + 1), rest%column(m), stat=status)
        done = status == 0
        if (.not. done) return
        rest%owed = 0

        do j = 1, min(m, n)
            if (interrupted(env, (m - j + 1)*(n - j + 1))) return
            if (j > 1) call consider_panels(rest, j, a, lda, rhs)
            call choose_pivot(n, j, rdiag, summed, ipvt, longest)
            if (j == 1) then
                call exchange(m, a, lda, j, longest)
                divisor = rdiag(1)
            else
                call bring_forward(rest, j, longest, a, lda, divisor)
            end if
            if (divisor /= 0) then
                divisor = signed_length(divisor, a(j, j))
                call begin_reflection(rest, j, divisor, a, lda, rhs)
            end if
            call finish_row(rest, j, a, lda, rhs)
            if (divisor /= 0) call shrink_norms(rest, j, a, lda, env%epsilon, rdiag, summed)
            rdiag(j) = -divisor
        end do
        if (present(rhs) .and. m > n) then
            if (associated(rest%panels)) then
                rhs(n + 1:) = rest%panels(lanes, n + 1 - rest%above:, size(rest%panels, 3))
            end if
            rhs(n + 1:) = rhs(n + 1:) - rest%owed(n + 1)*a(n + 1:m, rest%begun)
        end if
    end subroutine factor_fused

    !> Move rows and columns from j on into panels, if that pays and all our storage together
    !> is then no larger than a. The last column takes the last lane.
    subroutine consider_panels(rest, j, a, lda, rhs)
        type(remainder), intent(inout), target :: rest
        integer(ip), value :: j, lda
        real(wp), intent(in) :: a(lda, *)
        real(wp), intent(in), optional :: rhs(rest%m)
        integer(ip) :: rows, pairs, room, panel, first

        if (associated(rest%panels)) return
        rows = rest%m - j + 1
        pairs = (rest%width - j)/pair_width + 1
        room = min(largest_copy, rest%m*(rest%n - 1) - 3*size(rest%owed, kind=ip))
        if (rest%width - j + 1 < fewest_copied .or. panel_storage(rows, pairs) > room) return
        ! Spare lanes hold copies of finished columns, so there have to be enough of those.
        if (rest%width < pairs*pair_width) return
        call new_panels(rows, pairs, rest%storage, rest%panels)
        if (.not. associated(rest%panels)) return
        rest%above = j - 1
        rest%before = rest%width - pairs*pair_width
        do panel = 1, 2*pairs
            first = rest%before + (panel - 1)*lanes + 1
            call fill_panel(rows, rest%n - first + 1, a(j, first), lda, rest%panels(:, :, panel))
        end do
        if (present(rhs)) rest%panels(lanes, :, 2*pairs) = rhs(j:)
    end subroutine consider_panels

    !> Where the panels keep column k.
    pure subroutine locate(rest, k, lane, panel)
        type(remainder), intent(in) :: rest
        integer(ip), intent(in) :: k
        integer(ip), intent(out) :: lane, panel

        lane = modulo(k - rest%before - 1, lanes) + 1
        panel = (k - rest%before - 1)/lanes + 1
    end subroutine locate

    !> Exchange columns j and k, and leave the new column j in a, paid up.
    subroutine bring_forward(rest, j, k, a, lda, length)
        type(remainder), intent(inout) :: rest
        integer(ip), value :: j, k, lda
        real(wp), intent(inout) :: a(lda, *)
        real(wp), intent(out) :: length  !! its norm from row j down
        real(wp) :: owed, total, paid
        integer(ip) :: i, lane_j, panel_j, lane_k, panel_k

        call exchange(j - 1, a, lda, j, k)
        owed = rest%owed(k)
        rest%owed(k) = rest%owed(j)
        rest%owed(j) = 0
        ! The additions set the pace of these loops, and the rest is done while they wait.
        total = 0
        if (associated(rest%panels)) then
            call locate(rest, j, lane_j, panel_j)
            call locate(rest, k, lane_k, panel_k)
            associate (from => rest%panels(lane_j, :, panel_j), &
                       to => rest%panels(lane_k, :, panel_k))
                !GCC$ novector
                do i = j, rest%m
                    paid = to(i - rest%above) - owed*a(i, rest%begun)
                    to(i - rest%above) = from(i - rest%above)
                    a(i, j) = paid
                    total = total + middle_square(paid)
                end do
            end associate
        else
            !GCC$ novector
            do i = j, rest%m
                paid = a(i, k) - owed*a(i, rest%begun)
                a(i, k) = a(i, j)
                a(i, j) = paid
                total = total + middle_square(paid)
            end do
        end if
        length = norm_from_sum(rest%m - j + 1, a(j, j), total)
    end subroutine bring_forward

    !> Make column j a reflector. The later columns pay what they owe, and come to owe it instead.
    subroutine begin_reflection(rest, j, divisor, a, lda, rhs)
        type(remainder), intent(inout) :: rest
        integer(ip), value :: j, lda
        real(wp), intent(in) :: divisor
        real(wp), intent(inout) :: a(lda, *)
        real(wp), intent(inout), optional :: rhs(rest%m)
        integer(ip) :: rows, n

        rows = rest%m - j + 1
        n = rest%n
        if (associated(rest%panels)) then
            call make_reflector(rows, a(j, j), divisor)
            call sweep_panels(rest, j, a(rest%above + 1, rest%begun), a(rest%above + 1, j))
        else if (j == 1) then
            call make_reflector(rows, a, divisor)
            call column_dots(rows, n - 1, a(1, 2), lda, a, rest%dots(2:))
            if (present(rhs)) rest%dots(n + 1) = dot(rows, rhs, a)
        else if (j < n) then
            call sweep_columns(rest%m, j, n - j, a(1, j + 1), lda, rest%owed(j + 1:), &
                               a(1, rest%begun), a(1, j), divisor, rest%dots(j + 1:), rhs)
        else if (present(rhs)) then
            call sweep_columns(rest%m, j, 1_ip, rhs, rest%m, rest%owed(j + 1:), a(1, rest%begun), &
                               a(1, j), divisor, rest%dots(j + 1:))
        else
            call make_reflector(rows, a(j, j), divisor)
        end if
        rest%owed(j + 1:rest%width) = rest%dots(j + 1:rest%width)/a(j, j)
        rest%begun = j
    end subroutine begin_reflection

    !> Sweep the pairs that hold a column after j. Each step starts where the last one ended,
    !> with the pairs that are still in the cache.
    subroutine sweep_panels(rest, j, v, w)
        type(remainder), intent(inout) :: rest
        integer(ip), value :: j
        real(wp), intent(in) :: v(rest%m - rest%above), w(rest%m - rest%above)
        integer(ip) :: first, last, turn, pair, k

        first = (j - rest%before)/pair_width + 1
        last = (rest%width - rest%before)/pair_width
        do turn = first, last
            pair = merge(turn, first + last - turn, mod(j, 2_ip) == 0)
            k = rest%before + (pair - 1)*pair_width + 1
            rest%dots(k:k + pair_width - 1) = 0
            call sweep_pair(rest%m - rest%above, j - rest%above, &
                            rest%panels(:, :, 2*pair - 1:2*pair), rest%owed(k:), v, w, &
                            rest%dots(k:))
        end do
    end subroutine sweep_panels

    !> Pay up row j, which is a row of R, and leave it in a and in rest%row.
    subroutine finish_row(rest, j, a, lda, rhs)
        type(remainder), intent(inout) :: rest
        integer(ip), value :: j, lda
        real(wp), intent(inout) :: a(lda, *)
        real(wp), intent(inout), optional :: rhs(rest%m)
        integer(ip) :: k, lane, panel

        associate (row => rest%row, n => rest%n, width => rest%width)
            if (associated(rest%panels)) then
                do k = j + 1, width
                    call locate(rest, k, lane, panel)
                    row(k) = rest%panels(lane, j - rest%above, panel)
                end do
            else
                row(j + 1:n) = a(j, j + 1:n)
                if (present(rhs)) row(width) = rhs(j)
            end if
            row(j + 1:width) = row(j + 1:width) - rest%owed(j + 1:width)*a(j, rest%begun)
            a(j, j + 1:n) = row(j + 1:n)
            if (present(rhs)) rhs(j) = row(width)
        end associate
    end subroutine finish_row

    !> Take row j out of the norms of the later columns, and sum afresh those that go stale.
    subroutine shrink_norms(rest, j, a, lda, epsilon, norms, summed)
        type(remainder), intent(inout) :: rest
        integer(ip), value :: j, lda
        real(wp), intent(in) :: a(lda, *), epsilon
        real(wp), intent(inout) :: norms(rest%n), summed(rest%n)
        real(wp), parameter :: stale = -1
        real(wp) :: norm
        integer(ip) :: k, lane, panel

        ! Marking first leaves this loop without a branch. A zero norm stays zero by itself.
        do k = j + 1, rest%n
            norm = shrunk_norm(norms(k), rest%row(k))
            norms(k) = merge(stale, norm, &
                             norm_is_stale(norm, summed(k), epsilon) .and. norms(k) /= 0)
        end do
        do k = j + 1, rest%n
            if (norms(k) /= stale) cycle
            associate (column => rest%column(j + 1:))
                if (associated(rest%panels)) then
                    call locate(rest, k, lane, panel)
                    column = rest%panels(lane, j + 1 - rest%above:, panel)
                else
                    column = a(j + 1:rest%m, k)
                end if
                column = column - rest%owed(k)*a(j + 1:rest%m, j)
                norms(k) = enorm(rest%m - j, column)
            end associate
            summed(k) = norms(k)
        end do
    end subroutine shrink_norms

end module pm_fused_qr
