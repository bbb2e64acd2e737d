!> Pivoted QR of several small least-squares problems at once, one in each lane.
!>
!> Every lane performs the operations of `factor_least_squares` in the same order. Rows of zeros
!> after the first n change no sum, so the problems may differ in length.
module pm_lane_qr
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: ip, pick, wp
    use pm_lane_norms, only: add_products, add_squares, are_ample, first_rows, lanes, &
        subtract_products, take_roots
    use pm_reflections, only: norm_is_stale, shrunk_norm
    implicit none(type, external)
    private
    public :: factor_lanes
    ! So that they stay calls, with every register to themselves.
    public :: first_dots, later_dots, reflect_and_sum

    !> Below its m rows, a column carries notes, which move with it: its norm, that norm when last
    !> summed in full, the multiple of the last reflector that is still to be taken from it, where
    !> the original's exchanges would have put it, and which column it was at first.
    integer(ip), parameter :: norm_row = 1, summed_row = 2, factor_row = 3, place_row = 4, &
        origin_row = 5
    integer(ip), parameter, public :: note_rows = 5

    !> Unknowns. From here on, one problem's own columns fill the vectors as well.
    integer(ip), parameter, public :: most_unknowns = 32

contains

    !> The divisions that make a reflector take longer than all the rest. So a reflection is applied
    !> at once only to the row and the column that the next pivot needs, and to the other elements
    !> while the next reflector is being divided.
    subroutine factor_lanes(epsilon, m, n, points, a, column_norms, ipvt, r, qtf, at)
        real(wp), value :: epsilon
        integer(ip), value :: m, n
        integer(ip), intent(in) :: points(lanes)  !! each lane's own rows; 0 if it is idle
        !> The matrix, its right side and a spare column; all are overwritten.
        real(wp), intent(inout) :: a(lanes, m + note_rows, n + 2)
        real(wp), intent(in) :: column_norms(lanes, n)
        integer(c_int), intent(out) :: ipvt(lanes, n)
        real(wp), intent(out) :: r(lanes, n, n), qtf(lanes, n)
        integer(ip), intent(out) :: at(n + 1)  !! where in `a` each column of a*P is
        real(wp) :: lengths(lanes), totals(lanes)
        integer(ip) :: j, k, last

        !GCC$ novector
        do k = 1, n
            at(k) = k
            a(:, m + norm_row, k) = column_norms(:, k)
            a(:, m + summed_row, k) = column_norms(:, k)
            a(:, m + place_row:m + origin_row, k) = real(k, wp)
        end do
        at(n + 1) = n + 1
        last = 1

        do j = 1, n
            if (j < n) call choose_pivots(m, n, j, points, a, at)
            if (j == 1) then
                lengths = a(:, m + norm_row, at(1))
            else
                call reflect_and_sum(m - j + 1, a(1, j, last), a(1, j, at(j)), totals)
                call take_roots(m - j + 1, a(1, j, at(j)), points - j + 1, totals, lengths)
            end if
            call begin_reflection(m, n, j, lengths, a, at, r(1, j, j))
            last = at(j)
            if (j + 1 >= n) cycle
            do k = j + 1, n
                call shrink_norms(epsilon, m - j, points - j, lengths, a(1, j + 1, at(j)), &
                                  a(1, j, at(k)), a(1, 1, n + 2))
            end do
        end do

        !GCC$ novector
        do k = 1, n
            ipvt(:, k) = int(a(:, m + origin_row, at(k)), c_int)
            qtf(:, k) = a(:, k, n + 1)
            !GCC$ novector
            do j = 1, k - 1
                r(:, j, k) = a(:, j, at(k))
            end do
        end do
    end subroutine factor_lanes

    !> In each lane, bring the first of the longest columns from j on to place j. The column that
    !> most lanes want only changes its name; the other lanes exchange their parts of it.
    pure subroutine choose_pivots(m, n, j, points, a, at)
        integer(ip), value :: m, n, j
        integer(ip), intent(in) :: points(lanes)
        real(wp), intent(inout) :: a(lanes, m + note_rows, n)
        integer(ip), intent(inout) :: at(n)
        real(wp) :: longest(lanes), place(lanes), chosen(lanes)
        integer(ip) :: k, l, wanted(lanes), favourite, votes, most

        ! The original starts from the column in place j, and keeps it if its norm is NaN.
        longest = 0
        chosen = 0
        place = real(j, wp)
        !GCC$ novector
        do k = j, n
            call take_if_at(real(j, wp), real(k, wp), a(1, m + 1, at(k)), longest, chosen)
        end do
        !GCC$ novector
        do k = j, n
            call take_if_longer(real(k, wp), a(1, m + 1, at(k)), longest, place, chosen)
        end do
        !GCC$ novector
        do k = j, n
            call trade_places(real(j, wp), place, a(1, m + place_row, at(k)))
        end do

        wanted = merge(int(chosen, ip), 0_ip, points > 0)
        favourite = j
        most = 0
        do l = 1, lanes
            votes = merge(count(wanted == wanted(l), kind=ip), 0_ip, wanted(l) > 0)
            favourite = merge(wanted(l), favourite, votes > most)
            most = max(most, votes)
            if (2*most >= lanes) exit
        end do
        do l = 1, lanes
            if (most == lanes) exit
            k = wanted(l)
            if (k == favourite .or. k == 0) cycle
            call exchange_lanes(m + note_rows, real(k, wp), chosen, a(1, 1, at(favourite)), &
                                a(1, 1, at(k)))
            wanted = merge(0_ip, wanted, wanted == k)
        end do
        k = at(j)
        at(j) = at(favourite)
        at(favourite) = k
    end subroutine choose_pivots

    pure subroutine take_if_at(place, k, notes, longest, chosen)
        real(wp), value :: place, k
        real(wp), intent(in) :: notes(lanes, note_rows)
        real(wp), intent(inout) :: longest(lanes), chosen(lanes)
        integer(ip) :: l

        !GCC$ unroll 4
        do l = 1, lanes
            longest(l) = pick(notes(l, place_row) == place, notes(l, norm_row), longest(l))
            chosen(l) = pick(notes(l, place_row) == place, k, chosen(l))
        end do
    end subroutine take_if_at

    pure subroutine take_if_longer(k, notes, longest, place, chosen)
        real(wp), value :: k
        real(wp), intent(in) :: notes(lanes, note_rows)
        real(wp), intent(inout) :: longest(lanes), place(lanes), chosen(lanes)
        real(wp) :: norm, own_place, lead
        integer(ip) :: l

        !GCC$ unroll 4
        do l = 1, lanes
            norm = notes(l, norm_row)
            own_place = notes(l, place_row)
            lead = pick(norm == longest(l), place(l) - own_place, norm - longest(l))
            longest(l) = pick(lead > 0, norm, longest(l))
            place(l) = pick(lead > 0, own_place, place(l))
            chosen(l) = pick(lead > 0, k, chosen(l))
        end do
    end subroutine take_if_longer

    !> The column in place j goes to the place that the pivot has left.
    pure subroutine trade_places(j, vacant, place)
        real(wp), value :: j
        real(wp), intent(in) :: vacant(lanes)
        real(wp), intent(inout) :: place(lanes)
        integer(ip) :: l

        !GCC$ unroll 4
        do l = 1, lanes
            place(l) = pick(place(l) == j, vacant(l), place(l))
        end do
    end subroutine trade_places

    !> Exchange two columns in the lanes that have chosen k.
    pure subroutine exchange_lanes(m, k, chosen, a, b)
        integer(ip), value :: m
        real(wp), value :: k
        real(wp), intent(in) :: chosen(lanes)
        real(wp), intent(inout) :: a(lanes, m), b(lanes, m)
        integer(ip) :: mask(lanes), first, second, change, i, l

        mask = merge(-1_ip, 0_ip, chosen == k)
        !GCC$ novector
        do i = 1, m
            !GCC$ unroll 4
            do l = 1, lanes
                first = transfer(a(l, i), first)
                second = transfer(b(l, i), second)
                change = iand(mask(l), ieor(first, second))
                a(l, i) = transfer(ieor(first, change), k)
                b(l, i) = transfer(ieor(second, change), k)
            end do
        end do
    end subroutine exchange_lanes

    !> Make column j, of these lengths, a reflector. Note for each later column the multiple of it
    !> that is due, and take that from row j.
    pure subroutine begin_reflection(m, n, j, lengths, a, at, diagonal)
        integer(ip), value :: m, n, j
        real(wp), intent(in) :: lengths(lanes)
        real(wp), intent(inout) :: a(lanes, m + note_rows, n + 1)
        integer(ip), intent(in) :: at(n + 1)
        real(wp), intent(out) :: diagonal(lanes)
        real(wp) :: divisors(lanes), heads(lanes), dots(lanes, 4)
        integer(ip) :: first, k, l, width, c(4)

        ! A column of zeros reflects nothing. Its reflector must not even change a zero's sign.
        if (.not. are_ample(lengths)) then
            do l = 1, lanes
                if (lengths(l) == 0) a(l, j:m, at(j)) = 0
            end do
        end if
        call make_heads(lengths, a(1, j, at(j)), divisors, diagonal)
        heads = a(:, j, at(j))
        ! The first group of columns is the short one, and v is divided on its way past them.
        first = j + 1
        width = 1 + modulo(n - j, 4_ip)
        do while (first <= n + 1)
            !GCC$ novector
            do k = 1, 4
                c(k) = at(first + min(k, width) - 1)
            end do
            if (j == 1) then
                call first_dots(first == 2, m, divisors, a(1, 1, at(1)), a(1, 1, c(1)), &
                                a(1, 1, c(2)), a(1, 1, c(3)), a(1, 1, c(4)), dots)
            else
                call later_dots(first == j + 1, m - j + 1, width, divisors, a(1, j, at(j)), &
                                a(1, j, at(j - 1)), a(1, j, c(1)), a(1, j, c(2)), a(1, j, c(3)), &
                                a(1, j, c(4)), dots)
            end if
            !GCC$ novector
            do k = 1, width
                call reflect_head(lengths, heads, dots(1, k), a(1, j, c(k)), &
                                  a(1, m + factor_row, c(k)))
            end do
            first = first + width
            width = 4
        end do
    end subroutine begin_reflection

    pure subroutine make_heads(lengths, heads, divisors, diagonal)
        real(wp), intent(in) :: lengths(lanes)
        real(wp), intent(inout) :: heads(lanes)
        real(wp), intent(out) :: divisors(lanes), diagonal(lanes)
        real(wp) :: length
        integer(ip) :: l

        !GCC$ unroll 4
        do l = 1, lanes
            length = pick(heads(l) < 0, -lengths(l), lengths(l))
            diagonal(l) = -length
            divisors(l) = length + pick(lengths(l) == 0, 1.0_wp, 0.0_wp)
            heads(l) = heads(l)/divisors(l) + 1
        end do
    end subroutine make_heads

    pure subroutine reflect_head(lengths, heads, dots, row, factors)
        real(wp), intent(in) :: lengths(lanes), heads(lanes), dots(lanes)
        real(wp), intent(inout) :: row(lanes)
        real(wp), intent(out) :: factors(lanes)
        real(wp) :: factor
        integer(ip) :: l

        !GCC$ unroll 4
        do l = 1, lanes
            factor = pick(lengths(l) == 0, 0.0_wp, dots(l)/heads(l))
            factors(l) = factor
            row(l) = row(l) - factor*heads(l)
        end do
    end subroutine reflect_head

    !> The products of the reflector v with four columns. If `divide` is set, the rows of v after
    !> its first are divided on the way, one row ahead, which spoils a note that has been used.
    pure subroutine first_dots(divide, m, divisors, v, a, b, c, d, dots)
        logical, value :: divide
        integer(ip), value :: m
        real(wp), intent(in) :: divisors(lanes), a(lanes, m), b(lanes, m), c(lanes, m), d(lanes, m)
        real(wp), intent(inout) :: v(lanes, m + 1)
        real(wp), intent(out) :: dots(lanes, 4)
        real(wp), dimension(lanes) :: sa, sb, sc, sd
        integer(ip) :: i

        sa = 0
        sb = 0
        sc = 0
        sd = 0
        !GCC$ novector
        do i = 1, m
            if (divide) call divide_row(divisors, v(1, i + 1))
            call add_products(v(1, i), a(1, i), sa)
            call add_products(v(1, i), b(1, i), sb)
            call add_products(v(1, i), c(1, i), sc)
            call add_products(v(1, i), d(1, i), sd)
        end do
        dots(:, 1) = sa
        dots(:, 2) = sb
        dots(:, 3) = sc
        dots(:, 4) = sd
    end subroutine first_dots

    !> The same for columns that still await the reflector `last`. There are `width` of them.
    pure subroutine later_dots(divide, m, width, divisors, v, last, a, b, c, d, dots)
        logical, value :: divide  !! must be set if there are fewer than four
        integer(ip), value :: m, width
        real(wp), intent(in) :: divisors(lanes), last(lanes, m)
        real(wp), intent(inout) :: v(lanes, m + 1)
        real(wp), dimension(lanes, m + note_rows), intent(inout) :: a, b, c, d
        real(wp), intent(out) :: dots(lanes, 4)
        real(wp), dimension(lanes) :: fa, fb, fc, fd, sa, sb, sc, sd
        integer(ip) :: i

        fa = a(:, m + factor_row)
        fb = b(:, m + factor_row)
        fc = c(:, m + factor_row)
        fd = d(:, m + factor_row)
        sa = 0
        sb = 0
        sc = 0
        sd = 0
        select case (width)
        case (1)
            !GCC$ novector
            do i = 1, m
                call divide_row(divisors, v(1, i + 1))
                call reflect_and_add(last(1, i), fa, v(1, i), a(1, i), sa)
            end do
        case (2)
            !GCC$ novector
            do i = 1, m
                call divide_row(divisors, v(1, i + 1))
                call reflect_and_add(last(1, i), fa, v(1, i), a(1, i), sa)
                call reflect_and_add(last(1, i), fb, v(1, i), b(1, i), sb)
            end do
        case (3)
            !GCC$ novector
            do i = 1, m
                call divide_row(divisors, v(1, i + 1))
                call reflect_and_add(last(1, i), fa, v(1, i), a(1, i), sa)
                call reflect_and_add(last(1, i), fb, v(1, i), b(1, i), sb)
                call reflect_and_add(last(1, i), fc, v(1, i), c(1, i), sc)
            end do
        case default
            !GCC$ novector
            do i = 1, m
                if (divide) call divide_row(divisors, v(1, i + 1))
                call reflect_and_add(last(1, i), fa, v(1, i), a(1, i), sa)
                call reflect_and_add(last(1, i), fb, v(1, i), b(1, i), sb)
                call reflect_and_add(last(1, i), fc, v(1, i), c(1, i), sc)
                call reflect_and_add(last(1, i), fd, v(1, i), d(1, i), sd)
            end do
        end select
        dots(:, 1) = sa
        dots(:, 2) = sb
        dots(:, 3) = sc
        dots(:, 4) = sd
    end subroutine later_dots

    pure subroutine divide_row(divisors, row)
        real(wp), intent(in) :: divisors(lanes)
        real(wp), intent(inout) :: row(lanes)
        integer(ip) :: l

        !GCC$ unroll 4
        do l = 1, lanes
            row(l) = row(l)/divisors(l)
        end do
    end subroutine divide_row

    pure subroutine reflect_and_add(last, factors, v, row, totals)
        real(wp), intent(in) :: last(lanes), factors(lanes), v(lanes)
        real(wp), intent(inout) :: row(lanes), totals(lanes)

        call subtract_products(factors, last, row)
        call add_products(v, row, totals)
    end subroutine reflect_and_add

    !> Apply the reflector v to a column that awaits it, and sum the squares.
    pure subroutine reflect_and_sum(m, v, column, totals)
        integer(ip), value :: m
        real(wp), intent(in) :: v(lanes, m)
        real(wp), intent(inout) :: column(lanes, m + note_rows)
        real(wp), intent(out) :: totals(lanes)
        real(wp) :: factors(lanes), sums(lanes)
        integer(ip) :: i, wary

        factors = column(:, m + factor_row)
        sums = 0
        wary = min(m, first_rows)
        !GCC$ novector
        do i = 1, wary
            call subtract_products(factors, v(1, i), column(1, i))
            call add_squares(column(1, i), sums)
        end do
        if (are_ample(sums)) then
            !GCC$ novector
            do i = wary + 1, m
                call subtract_products(factors, v(1, i), column(1, i))
                call add_products(column(1, i), column(1, i), sums)
            end do
        else
            !GCC$ novector
            do i = wary + 1, m
                call subtract_products(factors, v(1, i), column(1, i))
                call add_squares(column(1, i), sums)
            end do
        end if
        totals = sums
    end subroutine reflect_and_sum

    !> Take a column's first row out of its norm. One that goes stale is summed afresh.
    pure subroutine shrink_norms(epsilon, m, points, lengths, v, column, spare)
        real(wp), value :: epsilon
        integer(ip), value :: m  !! the rows that are left
        integer(ip), intent(in) :: points(lanes)
        real(wp), intent(in) :: lengths(lanes), v(lanes, m)  !! of the pivot, and its reflector
        real(wp), intent(inout) :: column(lanes, 0:m + note_rows)
        real(wp), intent(out) :: spare(lanes, m + note_rows)
        real(wp) :: stale(lanes), totals(lanes), norms(lanes), norm, shrunk, matters
        integer(ip) :: l, any_stale

        !GCC$ unroll 4
        do l = 1, lanes
            norm = column(l, m + norm_row)
            shrunk = shrunk_norm(norm, column(l, 0))
            matters = merge(0.0_wp, norm, lengths(l) == 0)
            column(l, m + norm_row) = pick(matters == 0, norm, shrunk)
            stale(l) = merge(matters, 0.0_wp, &
                             norm_is_stale(shrunk, column(l, m + summed_row), epsilon))
        end do
        any_stale = 0
        !GCC$ unroll 4
        do l = 1, lanes
            any_stale = ior(any_stale, iand(-points(l), merge(0_ip, -1_ip, stale(l) == 0)))
        end do
        if (any_stale >= 0) return
        spare = column(:, 1:)
        call reflect_and_sum(m, v, spare, totals)
        call take_roots(m, spare, points, totals, norms)
        where (stale /= 0)
            column(:, m + norm_row) = norms
            column(:, m + summed_row) = norms
        end where
    end subroutine shrink_norms

end module pm_lane_qr
