!> The Levenberg-Marquardt steps of several problems at once, one in each lane.
!>
!> Every lane performs the operations of `lmpar` in the same order, and `pm_damping` takes the
!> decisions for both. Vectors are in pivoted order, so a lane's pivots matter only to one sum.
module pm_lane_steps
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: environment, ip, larger, wp
    use pm_damping, only: correct_damping, damping_search, needs_no_damping, open_search, &
        take_length
    use pm_lane_norms, only: add_products, lane_norms, lanes, subtract_products
    use pm_lane_qr, only: most_unknowns
    use pm_lane_rotations, only: choose_rotation, rotate_unless_zero
    implicit none(type, external)
    private
    public :: largest_cosines, choose_steps

contains

    !> The largest cosine between the residual and a column of J, or any that is above `enough`.
    pure subroutine largest_cosines(n, r, ipvt, qtf, fnorm, column_norms, enough, gnorm)
        integer(ip), value :: n
        real(wp), value :: enough
        real(wp), intent(in) :: r(lanes, n, n), qtf(lanes, n), fnorm(lanes)
        integer(c_int), intent(in) :: ipvt(lanes, n)
        real(wp), intent(in) :: column_norms(lanes, n)  !! in the parameters' own order
        real(wp), intent(out) :: gnorm(lanes)
        real(wp) :: unit(lanes, most_unknowns), totals(lanes), norms(lanes), cosine
        integer(ip) :: j, l

        gnorm = 0
        !GCC$ novector
        do j = 1, n
            do l = 1, lanes
                norms(l) = column_norms(l, ipvt(l, j))
            end do
            call divide(qtf(1, j), fnorm, unit(1, j))
            call lane_dots(j, r(1, 1, j), unit, totals)
            !GCC$ unroll 4
            do l = 1, lanes
                cosine = abs(totals(l)/norms(l))
                cosine = merge(0.0_wp, cosine, norms(l) == 0)
                gnorm(l) = larger(gnorm(l), merge(0.0_wp, cosine, fnorm(l) == 0))
            end do
            if (all(gnorm > enough)) exit
        end do
    end subroutine largest_cosines

    !> Solve for the steps z that keep within the radii. Like those of `lmpar`, they point uphill.
    subroutine choose_steps(env, n, wanted, r, ipvt, diag, qtf, delta, par, z, length, change, work)
        type(environment), intent(in) :: env
        integer(ip), value :: n
        logical, intent(in) :: wanted(lanes)
        real(wp), intent(in) :: r(lanes, n, n), diag(lanes, n), qtf(lanes, n), delta(lanes)
        integer(c_int), intent(in) :: ipvt(lanes, n)
        real(wp), intent(inout) :: par(lanes)
        real(wp), intent(out) :: z(lanes, n)
        real(wp), intent(out) :: length(lanes), change(lanes)  !! the norms of diag*z and of R*z
        real(wp), intent(out) :: work(lanes, n + 1, n, 2)
        real(wp) :: product(lanes, most_unknowns), ranks(lanes)
        logical :: damped(lanes)
        integer(ip) :: i, j, sizes(lanes)

        sizes = merge(n, 0_ip, wanted)
        call gauss_newton_steps(n, r, qtf, z, ranks)
        call scaled_norms(n, sizes, ipvt, diag, z, length)
        damped = wanted .and. .not. needs_no_damping(length, delta)
        par = merge(par, 0.0_wp, damped)
        if (any(damped)) then
            call damp_steps(env, n, damped, ranks == real(n, wp), r, ipvt, diag, qtf, delta, par, &
                            z, length, work(1, 1, 1, 1), work(1, 1, 1, 2))
        end if

        !GCC$ novector
        do j = 1, n
            product(:, j) = 0
            !GCC$ novector
            do i = 1, j
                call add_products(r(1, i, j), z(1, j), product(1, i))
            end do
        end do
        call lane_norms(n, product, sizes, change)
    end subroutine choose_steps

    pure subroutine gauss_newton_steps(n, r, qtf, z, ranks)
        integer(ip), value :: n
        real(wp), intent(in) :: r(lanes, n, n), qtf(lanes, n)
        real(wp), intent(out) :: z(lanes, n), ranks(lanes)
        real(wp) :: component(lanes), term
        integer(ip) :: i, j, l

        z = qtf
        call find_ranks(n, n, r, ranks)
        !GCC$ novector
        do j = n, 1, -1
            call divide_within(j, ranks, z(1, j), r(1, j, j), component)
            z(:, j) = component
            !GCC$ novector
            do i = 1, j - 1
                !GCC$ unroll 4
                do l = 1, lanes
                    term = r(l, i, j)*component(l)
                    z(l, i) = z(l, i) - merge(term, 0.0_wp, real(j, wp) <= ranks(l))
                end do
            end do
        end do
    end subroutine gauss_newton_steps

    !> The number of pivots before the first that is zero.
    pure subroutine find_ranks(n, ld, triangle, ranks)
        integer(ip), value :: n, ld
        real(wp), intent(in) :: triangle(lanes, ld, n)
        real(wp), intent(out) :: ranks(lanes)
        real(wp) :: rank
        integer(ip) :: j, l

        ranks = real(n, wp)
        !GCC$ novector
        do j = n, 1, -1
            rank = real(j - 1, wp)
            !GCC$ unroll 4
            do l = 1, lanes
                ranks(l) = min(ranks(l), merge(rank, huge(rank), triangle(l, j, j) == 0))
            end do
        end do
    end subroutine find_ranks

    !> The norms of diag*z, summed in the parameters' own order.
    pure subroutine scaled_norms(n, sizes, ipvt, diag, z, length)
        integer(ip), value :: n
        integer(ip), intent(in) :: sizes(lanes)
        integer(c_int), intent(in) :: ipvt(lanes, n)
        real(wp), intent(in) :: diag(lanes, n), z(lanes, n)
        real(wp), intent(out) :: length(lanes)
        real(wp) :: scaled(lanes, most_unknowns)
        integer(ip) :: j, l

        !GCC$ novector
        do j = 1, n
            do l = 1, lanes
                scaled(l, ipvt(l, j)) = diag(l, j)*z(l, j)
            end do
        end do
        call lane_norms(n, scaled, sizes, length)
    end subroutine scaled_norms

    !> Replace the Gauss-Newton steps of the `damped` lanes.
    subroutine damp_steps(env, n, damped, regular, r, ipvt, diag, qtf, delta, par, z, length, s, &
                          rows)
        type(environment), intent(in) :: env
        integer(ip), value :: n
        logical, intent(in) :: damped(lanes), regular(lanes)
        real(wp), intent(in) :: r(lanes, n, n), diag(lanes, n), qtf(lanes, n), delta(lanes)
        integer(c_int), intent(in) :: ipvt(lanes, n)
        real(wp), intent(inout) :: par(lanes), z(lanes, n), length(lanes)
        real(wp), intent(out) :: s(lanes, n + 1, n), rows(lanes, n + 1, n)  !! work
        type(damping_search) :: searches(lanes)
        real(wp), dimension(lanes, most_unknowns) :: w, tried
        real(wp), dimension(lanes) :: totals, slopes, gradient_norms, lengths
        integer(ip) :: i, j, l, sizes(lanes), regular_sizes(lanes)

        sizes = merge(n, 0_ip, damped)
        call length_gradients(n, diag, z, length, w)
        !GCC$ novector
        do j = 1, n
            call lane_dots(j - 1, r(1, 1, j), w, totals)
            call divide(w(:, j) - totals, r(1, j, j), w(1, j))
            call lane_dots(j, r(1, 1, j), qtf, totals)
            call divide(totals, diag(1, j), tried(1, j))
        end do
        regular_sizes = merge(sizes, 0_ip, regular)
        call lane_norms(n, w, regular_sizes, slopes)
        call lane_norms(n, tried, sizes, gradient_norms)
        do l = 1, lanes
            if (.not. damped(l)) cycle
            call open_search(env, searches(l), delta(l), length(l), regular(l), slopes(l), &
                             gradient_norms(l), par(l))
        end do

        do
            call solve_damped(n, r, diag, qtf, par, tried, s, rows)
            call scaled_norms(n, sizes, ipvt, diag, tried, lengths)
            do l = 1, lanes
                if (sizes(l) == 0) cycle
                call take_length(searches(l), lengths(l))
                if (.not. searches(l)%is_over) cycle
                sizes(l) = 0
                z(l, :) = tried(l, :n)
                length(l) = lengths(l)
            end do
            if (all(sizes == 0)) exit

            call length_gradients(n, diag, tried, lengths, w)
            !GCC$ novector
            do j = 1, n
                call divide(w(1, j), s(1, j, j), totals)
                w(:, j) = totals
                !GCC$ novector
                do i = j + 1, n
                    call subtract_products(s(1, i, j), totals, w(1, i))
                end do
            end do
            call lane_norms(n, w, sizes, slopes)
            do l = 1, lanes
                if (sizes(l) > 0) call correct_damping(env, searches(l), slopes(l), par(l))
            end do
        end do
    end subroutine damp_steps

    pure subroutine length_gradients(n, diag, z, length, gradients)
        integer(ip), value :: n
        real(wp), intent(in) :: diag(lanes, n), z(lanes, n), length(lanes)
        real(wp), intent(out) :: gradients(lanes, n)
        integer(ip) :: j, l

        !GCC$ novector
        do j = 1, n
            !GCC$ unroll 4
            do l = 1, lanes
                gradients(l, j) = diag(l, j)*((diag(l, j)*z(l, j))/length(l))
            end do
        end do
    end subroutine length_gradients

    !> The work of `qrsolv`. Row j of the damping meets row k of the triangle when j + k comes up,
    !> so that rotations which do not wait for each other are next to each other.
    pure subroutine solve_damped(n, r, diag, qtf, par, z, s, rows)
        integer(ip), value :: n
        real(wp), intent(in) :: r(lanes, n, n), diag(lanes, n), qtf(lanes, n), par(lanes)
        real(wp), intent(out) :: z(lanes, n)
        !> A column holds a row of S, or of the damping, and then its right side.
        real(wp), intent(out) :: s(lanes, n + 1, n), rows(lanes, n + 1, n)
        real(wp) :: root(lanes), ranks(lanes), totals(lanes), term
        integer(ip) :: front, i, j, k, l

        root = sqrt(par)
        !GCC$ novector
        do j = 1, n
            !GCC$ novector
            do i = j, n
                s(:, i, j) = r(:, j, i)
                rows(:, i + 1, j) = 0
            end do
            s(:, n + 1, j) = qtf(:, j)
            rows(:, j, j) = root*diag(:, j)
        end do
        do front = 2, 2*n
            do j = max(1_ip, front - n), front/2
                k = front - j
                call eliminate(n + 2 - k, s(1, k, k), rows(1, k, j))
            end do
        end do

        call find_ranks(n, n + 1, s, ranks)
        !GCC$ novector
        do j = n, 1, -1
            totals = 0
            !GCC$ novector
            do i = j + 1, n
                !GCC$ unroll 4
                do l = 1, lanes
                    term = s(l, i, j)*z(l, i)
                    totals(l) = totals(l) + merge(term, 0.0_wp, real(i, wp) <= ranks(l))
                end do
            end do
            call divide_within(j, ranks, s(:, n + 1, j) - totals, s(1, j, j), z(1, j))
        end do
    end subroutine solve_damped

    !> Rotate the first element of `gone` into `kept`, in the lanes where it is not zero already.
    pure subroutine eliminate(n, kept, gone)
        integer(ip), value :: n
        real(wp), intent(inout) :: kept(lanes, n), gone(lanes, n)
        real(wp) :: c(lanes), s(lanes), first(lanes)
        integer(ip) :: i, l

        first = gone(:, 1)
        !GCC$ unroll 4
        do l = 1, lanes
            call choose_rotation(kept(l, 1), first(l), c(l), s(l))
        end do
        !GCC$ novector
        do i = 1, n
            !GCC$ unroll 4
            do l = 1, lanes
                call rotate_unless_zero(first(l), c(l), s(l), kept(l, i), gone(l, i))
            end do
        end do
    end subroutine eliminate

    pure subroutine lane_dots(n, a, b, totals)
        integer(ip), value :: n
        real(wp), intent(in) :: a(lanes, n), b(lanes, n)
        real(wp), intent(out) :: totals(lanes)
        integer(ip) :: i

        totals = 0
        !GCC$ novector
        do i = 1, n
            call add_products(a(1, i), b(1, i), totals)
        end do
    end subroutine lane_dots

    pure subroutine divide(a, b, quotients)
        real(wp), intent(in) :: a(lanes), b(lanes)
        real(wp), intent(out) :: quotients(lanes)
        integer(ip) :: l

        !GCC$ unroll 4
        do l = 1, lanes
            quotients(l) = a(l)/b(l)
        end do
    end subroutine divide

    !> The same for component j of a solution, which is zero beyond the rank.
    pure subroutine divide_within(j, ranks, a, b, quotients)
        integer(ip), value :: j
        real(wp), intent(in) :: ranks(lanes), a(lanes), b(lanes)
        real(wp), intent(out) :: quotients(lanes)
        real(wp) :: quotient
        integer(ip) :: l

        !GCC$ unroll 4
        do l = 1, lanes
            quotient = a(l)/b(l)
            quotients(l) = merge(quotient, 0.0_wp, real(j, wp) <= ranks(l))
        end do
    end subroutine divide_within

end module pm_lane_steps
