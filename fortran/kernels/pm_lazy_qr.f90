!> Pivoted Householder QR in which a column is reflected only when it might be the next pivot.
!>
!> Norms shrink from step to step. So columns that were shorter, when last seen, than one known
!> today cannot be chosen, and can wait. When they are needed they take all the steps they missed,
!> one after another, while they are in the cache. Each column meets the same operations as ever.
!>
!> The columns are held in pairs of panels, and owe their last reflection as in pm_fused_qr.
module pm_lazy_qr
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: environment, interrupted, ip, larger, wp
    use pm_norms, only: enorm, middle_square, norm_from_sum
    use pm_panels, only: fill_panel, lanes, new_panels, pair_width, panel_storage, sweep_pair
    use pm_reflections, only: choose_pivot, exchange, make_reflector, shrink_norms, signed_length, &
        stale
    implicit none(type, external)
    private
    public :: lazy_pays, factor_lazily

    ! A pair must fit in a core's cache, and the nearer it comes to filling that, the more columns
    ! it takes to repay the copy.
    integer(ip), parameter :: most_rows = 16000, fewest_columns = 24, rows_for_a_column = 250

    !> Between these, nothing overflows, and nothing that underflows matters.
    real(wp), parameter :: least_tame = 1.0e-100_wp, most_tame = 1.0e100_wp

    !> The columns still to be reduced. The right-hand side, if there is one, is column n + 1.
    type :: remainder
        integer(ip) :: m, n, width    !! width counts the right-hand side
        integer(ip) :: above, before  !! how many rows and columns the panels leave out
        real(wp) :: epsilon
        real(wp), pointer, contiguous :: panels(:, :, :)
        integer(ip), allocatable :: reached(:)  !! for each pair, the last step that it has taken
        integer(ip), allocatable :: begun(:)    !! and the column of the reflector that it owes
    end type remainder

contains

    !> Whether to go on from step j with `factor_lazily`. The copy, with all our records, may take
    !> no more space than the matrix does.
    pure logical function lazy_pays(m, n, width, j)
        integer(ip), intent(in) :: m, n, j
        integer(ip), intent(in) :: width  !! n, and one more for a right-hand side
        integer(ip) :: pairs

        pairs = (width - j)/pair_width + 1
        ! The spare lanes of the first pair stand for finished columns, so those have to exist.
        lazy_pays = m <= most_rows .and. min(m, n) - j >= fewest_columns + m/rows_for_a_column &
            .and. pairs*pair_width <= width .and. panel_storage(m - j + 1, pairs) + 3*n <= m*n
    end function lazy_pays

    !> The steps of `factor_fused` from step `first` on.
    subroutine factor_lazily(env, m, n, first, a, lda, owed, rdiag, summed, ipvt, rhs, done)
        type(environment), intent(in) :: env
        integer(ip), value :: m, n, first, lda
        real(wp), intent(inout) :: a(lda, *), rdiag(n), summed(n)
        real(wp), intent(inout) :: owed(n + 1)  !! in: multiples of the reflector first - 1
        integer(c_int), intent(inout) :: ipvt(n)
        real(wp), intent(inout), optional :: rhs(m)
        logical, intent(out) :: done  !! false, with nothing changed, if memory is short
        type(remainder) :: rest
        real(wp), allocatable, target :: storage(:)
        real(wp) :: divisor
        integer(ip) :: j, k, pair, pairs
        integer :: status
        logical :: tame

        rest%m = m
        rest%n = n
        rest%width = n + merge(1, 0, present(rhs))
        pairs = (rest%width - first)/pair_width + 1
        rest%above = first - 1
        rest%before = rest%width - pairs*pair_width
        rest%epsilon = env%epsilon
        call new_panels(m - rest%above, pairs, storage, rest%panels)
        allocate (rest%reached(pairs), rest%begun(pairs), source=first - 1, stat=status)
        done = associated(rest%panels) .and. status == 0
        if (.not. done) return
        do k = rest%before + 1, n, lanes
            call fill_panel(m - rest%above, n - k + 1, a(first, k), lda, &
                            rest%panels(:, :, panel_of(rest, k)))
        end do
        if (present(rhs)) rest%panels(lanes, :, 2*pairs) = rhs(first:)
        owed(:first - 1) = 0

        tame = all(is_tame(abs(rdiag(:first - 1))))
        do j = first, min(m, n)
            call wake_contenders(j)
            if (interrupted(env, (m - j + 1)*(n - j + 1))) return
            call choose_pivot(n, j, rdiag, summed, ipvt, k)
            call bring_forward(rest, j, k, a, lda, owed, divisor)
            if (divisor /= 0) then
                tame = tame .and. is_tame(divisor)
                divisor = signed_length(divisor, a(j, j))
                call make_reflector(m - j + 1, a(j, j), divisor)
            end if
            rdiag(j) = -divisor
        end do

        do pair = pair_of(rest, j), pairs
            if (j <= rest%width) call wake(pair, j)
        end do
        if (present(rhs)) then
            rhs(j:) = rest%panels(lanes, j - rest%above:, 2*pairs) &
                - owed(n + 1)*a(j:m, rest%begun(pairs))
        end if

    contains

        !> Wake column j, which the pivot will displace, and every column that could be the pivot.
        !>
        !> A norm can rise only by going stale and being summed afresh. It then comes out within
        !> the rounding errors of the steps taken, a fraction `noise` of its last full sum.
        subroutine wake_contenders(j)
            integer(ip), intent(in) :: j
            real(wp) :: best, noise
            integer(ip) :: front, turn, pair, low, high

            noise = sqrt(100*real(m*j, wp)*max(env%epsilon, epsilon(noise)))
            front = pair_of(rest, j)
            call wake(front, j)
            pair = pair_of(rest, j - 1 + max(1_ip, maxloc(rdiag(j:), 1, kind=ip)))
            call wake(pair, j)
            best = longest_in(pair, j)
            ! To and fro, so that if all must be woken the first are still in the cache.
            do turn = front, pairs
                pair = merge(turn, front + pairs - turn, mod(j, 2_ip) == 0)
                call columns_of(rest, pair, j, low, high)
                if (tame .and. is_tame(best)) then
                    if (all(rdiag(low:high) < best .and. noise*summed(low:high) < best)) cycle
                end if
                call wake(pair, j)
                best = larger(best, longest_in(pair, j))
            end do
        end subroutine wake_contenders

        real(wp) function longest_in(pair, j)
            integer(ip), intent(in) :: pair, j
            integer(ip) :: low, high

            call columns_of(rest, pair, j, low, high)
            longest_in = maxval(rdiag(low:high))
        end function longest_in

        !> Take a pair through the steps before j.
        subroutine wake(pair, j)
            integer(ip), intent(in) :: pair, j
            integer(ip) :: step

            if (interrupted(env, m*pair_width*(j - 1 - rest%reached(pair)))) return
            do step = rest%reached(pair) + 1, j - 1
                call step_pair(rest, pair, step, a, lda, owed, rdiag, summed, rhs)
            end do
            rest%reached(pair) = j - 1
        end subroutine wake

    end subroutine factor_lazily

    elemental logical function is_tame(length)
        real(wp), intent(in) :: length

        is_tame = length > least_tame .and. length < most_tame
    end function is_tame

    pure integer(ip) function lane_of(rest, k)
        type(remainder), intent(in) :: rest
        integer(ip), intent(in) :: k

        lane_of = modulo(k - rest%before - 1, lanes) + 1
    end function lane_of

    pure integer(ip) function panel_of(rest, k)
        type(remainder), intent(in) :: rest
        integer(ip), intent(in) :: k

        panel_of = (k - rest%before - 1)/lanes + 1
    end function panel_of

    pure integer(ip) function pair_of(rest, k)
        type(remainder), intent(in) :: rest
        integer(ip), intent(in) :: k

        pair_of = (panel_of(rest, k) + 1)/2
    end function pair_of

    !> The columns of the matrix, from j on, that a pair holds.
    pure subroutine columns_of(rest, pair, j, low, high)
        type(remainder), intent(in) :: rest
        integer(ip), intent(in) :: pair, j
        integer(ip), intent(out) :: low, high

        low = max(j, rest%before + (pair - 1)*pair_width + 1)
        high = min(rest%n, rest%before + pair*pair_width)
    end subroutine columns_of

    !> Exchange columns j and k, both awake, and leave the new column j in a, paid up.
    subroutine bring_forward(rest, j, k, a, lda, owed, length)
        type(remainder), intent(inout) :: rest
        integer(ip), value :: j, k, lda
        real(wp), intent(inout) :: a(lda, *), owed(*)
        real(wp), intent(out) :: length  !! its norm from row j down
        real(wp) :: due, paid, total
        integer(ip) :: i, begun

        call exchange(j - 1, a, lda, j, k)
        begun = rest%begun(pair_of(rest, k))
        due = owed(k)
        owed(k) = owed(j)
        owed(j) = 0
        total = 0
        associate (displaced => rest%panels(lane_of(rest, j), :, panel_of(rest, j)), &
                   chosen => rest%panels(lane_of(rest, k), :, panel_of(rest, k)))
            !GCC$ novector
            do i = j, rest%m
                paid = chosen(i - rest%above) - due*a(i, begun)
                chosen(i - rest%above) = displaced(i - rest%above)
                a(i, j) = paid
                total = total + middle_square(paid)
            end do
        end associate
        length = norm_from_sum(rest%m - j + 1, a(j, j), total)
    end subroutine bring_forward

    !> Step j for one pair: begin the reflection, put row j of R in a, and shrink the norms.
    subroutine step_pair(rest, pair, j, a, lda, owed, norms, summed, rhs)
        type(remainder), intent(inout) :: rest
        integer(ip), value :: pair, j, lda
        real(wp), intent(inout) :: a(lda, *), owed(*), norms(*), summed(*)
        real(wp), intent(inout), optional :: rhs(*)
        real(wp) :: dots(pair_width), row(pair_width)
        integer(ip) :: k, base, low, high, top

        base = rest%before + (pair - 1)*pair_width
        call columns_of(rest, pair, j + 1, low, high)
        top = j - rest%above
        associate (due => owed(base + 1:base + pair_width), begun => rest%begun(pair))
            if (a(j, j) /= 0) then
                dots = 0
                call sweep_pair(rest%m - rest%above, top, rest%panels(:, :, 2*pair - 1:2*pair), &
                                due, a(rest%above + 1, begun), a(rest%above + 1, j), dots)
                due = dots/a(j, j)
                due(:low - base - 1) = 0
                begun = j
            end if
            row(:lanes) = rest%panels(:lanes, top, 2*pair - 1)
            row(lanes + 1:) = rest%panels(:lanes, top, 2*pair)
            row = row - due*a(j, begun)
        end associate
        a(j, low:high) = row(low - base:high - base)
        if (base + pair_width > rest%n) rhs(j) = row(pair_width)
        if (a(j, j) == 0 .or. low > high) return

        call shrink_norms(high - low + 1, row(low - base), summed(low), rest%epsilon, norms(low))
        do k = low, high
            if (norms(k) /= stale) cycle
            ! Below R, the column's old place in a is free.
            a(j + 1:rest%m, k) = rest%panels(lane_of(rest, k), top + 1:, panel_of(rest, k)) &
                - owed(k)*a(j + 1:rest%m, j)
            norms(k) = enorm(rest%m - j, a(j + 1:rest%m, k))
            summed(k) = norms(k)
        end do
    end subroutine step_pair

end module pm_lazy_qr
