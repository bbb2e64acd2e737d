!> The arithmetic of Powell's hybrid method on several small systems at once, one in each lane.
!>
!> Every lane performs the operations of the single solver's kernels in the same order. Where those
!> branch, both sides are computed and one is picked. A step on a small system is one long chain of
!> divisions and square roots, so there are enough lanes for several vectors to be in flight.
!>
!> The first index of an array is the lane, and r(:, j, i) is element (i, j) of R. `live` is nonzero
!> in the lanes whose results matter.
module pm_lane_hybrid
    use pm_base, only: environment, ip, larger, pick, smaller, wp
    use pm_dogleg_step, only: boundary_blend
    use pm_lane_rotations, only: choose_rotation, decode_rotation, rotate_unless_zero, &
        rotation_code, turn
    use pm_norms, only: dwarf, guarded_norm, middle_square, none_is_large
    use pm_reflections, only: signed_length
    implicit none(type, external)
    private
    public :: system_norms, scaled_system_norms, factor_systems, dogleg_steps, triangles_times, &
        broyden_updates

    integer(ip), parameter, public :: width = 16  !! lanes; PM_ROOT_LANES in C

    !> Unknowns. From here on, one system's own columns fill the vectors as well.
    integer(ip), parameter, public :: largest_system = 16

contains

    !> Near a root the sums are low, so what is asked is whether any component is small.
    pure subroutine system_norms(n, x, live, norms)
        integer(ip), value :: n
        real(wp), intent(in) :: x(width, n), live(width)
        real(wp), intent(out) :: norms(width)
        real(wp) :: totals(width), doubts(width)
        integer(ip) :: i, l

        totals = 0
        doubts = 0
        !GCC$ novector
        do i = 1, n
            totals = totals + middle_square(x(:, i))
            doubts = doubts + pick(abs(x(:, i)) > dwarf, 0.0_wp, abs(x(:, i)))
        end do
        norms = sqrt(totals)
        doubts = pick(live == 0, 0.0_wp, pick(none_is_large(real(n, wp), totals), doubts, 1.0_wp))
        if (.not. is_any(doubts)) return
        do l = 1, width
            if (doubts(l) /= 0) norms(l) = guarded_norm(x(l, :), n)
        end do
    end subroutine system_norms

    pure subroutine scaled_system_norms(n, diag, x, live, norms)
        integer(ip), value :: n
        real(wp), intent(in) :: diag(width, n), x(width, n), live(width)
        real(wp), intent(out) :: norms(width)
        real(wp) :: scaled(width, largest_system)
        integer(ip) :: i

        !GCC$ novector
        do i = 1, n
            scaled(:, i) = diag(:, i)*x(:, i)
        end do
        call system_norms(n, scaled, live, norms)
    end subroutine scaled_system_norms

    !> Whether any lane holds something other than +0.
    pure logical function is_any(flags)
        real(wp), intent(in) :: flags(width)
        integer(ip) :: bits, l

        bits = 0
        do l = 1, width
            bits = ior(bits, transfer(flags(l), bits))
        end do
        is_any = bits /= 0
    end function is_any

    pure subroutine dots(n, a, b, totals)
        integer(ip), value :: n
        real(wp), intent(in) :: a(width, n), b(width, n)
        real(wp), intent(out) :: totals(width)
        integer(ip) :: i

        totals = 0
        !GCC$ novector
        do i = 1, n
            totals = totals + a(:, i)*b(:, i)
        end do
    end subroutine dots

    pure subroutine triangles_times(n, r, x, product)
        integer(ip), value :: n
        real(wp), intent(in) :: r(width, n, n), x(width, n)
        real(wp), intent(out) :: product(width, n)
        integer(ip) :: i

        !GCC$ novector
        do i = 1, n
            call dots(n - i + 1, r(1, i, i), x(1, i), product(1, i))
        end do
    end subroutine triangles_times

    !> The work of `qrfac` and `qform`.
    pure subroutine factor_systems(n, live, q, r, qtf, column_norms)
        integer(ip), value :: n
        real(wp), intent(in) :: live(width)
        real(wp), intent(inout) :: q(width, n, n), qtf(width, n)  !! in: Jacobians and residuals
        real(wp), intent(out) :: r(width, n, n), column_norms(width, n)
        real(wp) :: v(width, largest_system), lengths(width)
        integer(ip) :: i, j, k

        do j = 1, n
            call system_norms(n, q(1, 1, j), live, column_norms(1, j))
        end do
        lengths = column_norms(:, 1)
        do j = 1, n
            if (j > 1) call system_norms(n - j + 1, q(1, j, j), live, lengths)
            lengths = signed_length(lengths, q(:, j, j))
            !GCC$ novector
            do i = j, n
                q(:, i, j) = pick(lengths == 0, q(:, i, j), q(:, i, j)/lengths)
            end do
            q(:, j, j) = pick(lengths == 0, q(:, j, j), q(:, j, j) + 1)
            r(:, j, j) = -lengths
            do k = j + 1, n
                call reflect(n - j + 1, q(1, j, j), q(1, j, k))
                r(:, k, j) = q(:, j, k)
            end do
            call reflect(n - j + 1, q(1, j, j), qtf(1, j))
        end do

        do k = n, 1, -1
            !GCC$ novector
            do i = 1, n
                v(:, i) = q(:, i, k)
                q(:, i, k) = merge(1, 0, i == k)
            end do
            do j = k, n
                call reflect(n - k + 1, v(1, k), q(1, k, j))
            end do
        end do
    end subroutine factor_systems

    !> A reflector whose first element is zero does nothing.
    pure subroutine reflect(n, v, column)
        integer(ip), value :: n
        real(wp), intent(in) :: v(width, n)
        real(wp), intent(inout) :: column(width, n)
        real(wp) :: factors(width)
        integer(ip) :: i

        call dots(n, column, v, factors)
        factors = factors/v(:, 1)
        !GCC$ novector
        do i = 1, n
            column(:, i) = column(:, i) - pick(v(:, 1) == 0, 0.0_wp, factors*v(:, i))
        end do
    end subroutine reflect

    !> The work of `dogleg`.
    pure subroutine dogleg_steps(env, n, live, r, diag, qtf, delta, x)
        type(environment), intent(in) :: env
        integer(ip), value :: n
        real(wp), intent(in) :: live(width), r(width, n, n), diag(width, n), qtf(width, n), &
            delta(width)
        real(wp), intent(out) :: x(width, n)
        real(wp), dimension(width, largest_system) :: descent, work
        real(wp), dimension(width) :: too_long, newton_length, gradient_norm, cauchy_length, &
            curvature, rhs_norm, blend
        integer(ip) :: i, j

        call newton_steps(env, n, r, qtf, x)
        call scaled_system_norms(n, diag, x, live, newton_length)
        too_long = pick(newton_length <= delta, 0.0_wp, live)
        if (.not. is_any(too_long)) return

        do j = 1, n
            descent(:, j) = 0
            !GCC$ novector
            do i = 1, j
                descent(:, j) = descent(:, j) + r(:, j, i)*qtf(:, i)
            end do
            descent(:, j) = descent(:, j)/diag(:, j)
        end do
        call system_norms(n, descent, too_long, gradient_norm)
        !GCC$ novector
        do j = 1, n
            descent(:, j) = pick(gradient_norm == 0, descent(:, j), &
                                 (descent(:, j)/gradient_norm)/diag(:, j))
        end do
        call triangles_times(n, r, descent, work)
        call system_norms(n, work, too_long, curvature)
        call system_norms(n, qtf, too_long, rhs_norm)
        cauchy_length = pick(gradient_norm == 0, 0.0_wp, (gradient_norm/curvature)/curvature)
        blend = boundary_blend(rhs_norm, gradient_norm, newton_length, cauchy_length, delta)
        blend = pick(cauchy_length >= delta, 0.0_wp, blend)
        blend = pick(gradient_norm == 0, delta/newton_length, blend)
        cauchy_length = (1 - blend)*smaller(cauchy_length, delta)
        !GCC$ novector
        do j = 1, n
            x(:, j) = pick(too_long == 0, x(:, j), cauchy_length*descent(:, j) + blend*x(:, j))
        end do
    end subroutine dogleg_steps

    pure subroutine newton_steps(env, n, r, qtf, x)
        type(environment), intent(in) :: env
        integer(ip), value :: n
        real(wp), intent(in) :: r(width, n, n), qtf(width, n)
        real(wp), intent(out) :: x(width, n)
        real(wp) :: pivots(width), known(width)
        integer(ip) :: i, j

        do j = n, 1, -1
            pivots = pick(r(:, j, j) == 0, 1.0_wp, 0.0_wp)
            if (is_any(pivots)) then
                pivots = 0
                !GCC$ novector
                do i = 1, j
                    pivots = larger(pivots, abs(r(:, j, i)))
                end do
                pivots = env%epsilon*pivots
                pivots = pick(pivots == 0, env%epsilon, pivots)
            end if
            known = 0
            if (j < n) call dots(n - j, r(1, j + 1, j), x(1, j + 1), known)
            x(:, j) = (qtf(:, j) - known)/pick(r(:, j, j) == 0, pivots, r(:, j, j))
        end do
    end subroutine newton_steps

    !> Change Q*R by the least, in the scaled norm, that makes it explain the step just tried.
    pure subroutine broyden_updates(env, n, live, accepted, pnorm, trial_f, diag, step, model_f, &
                                    q, r, qtf)
        type(environment), intent(in) :: env
        integer(ip), value :: n
        real(wp), intent(in) :: live(width), accepted(width), pnorm(width)
        real(wp), dimension(width, n), intent(in) :: trial_f, diag, step, model_f
        real(wp), intent(inout) :: q(width, n, n), r(width, n, n), qtf(width, n)
        real(wp), dimension(width, largest_system) :: u, v, w
        integer(ip) :: j

        do j = 1, n
            call dots(n, q(1, 1, j), trial_f, v(1, j))
            qtf(:, j) = pick(accepted == 0, qtf(:, j), v(:, j))
            v(:, j) = (v(:, j) - model_f(:, j))/pnorm
            u(:, j) = diag(:, j)*((diag(:, j)*step(:, j))/pnorm)
        end do
        call update_triangles(env%huge, n, r, u, v, w)
        if (n > 1) call replay_rotations(n, live, v, w, q, qtf)
    end subroutine broyden_updates

    !> The work of `r1updt`.
    pure subroutine update_triangles(largest, n, r, u, v, w)
        real(wp), value :: largest
        integer(ip), value :: n
        real(wp), intent(inout) :: r(width, n, n), v(width, n)
        real(wp), intent(in) :: u(width, n)
        real(wp), intent(out) :: w(width, n)
        real(wp), dimension(width) :: c, s, gone, codes
        integer(ip) :: j

        w(:, n) = r(:, n, n)
        do j = n - 1, 1, -1
            w(:, j) = 0
            gone = v(:, j)
            call choose_rotation(v(:, n), gone, c, s)
            codes = rotation_code(c, s, v(:, n), gone, largest)
            v(:, n) = pick(gone == 0, v(:, n), s*gone + c*v(:, n))
            v(:, j) = codes
            call rotate_rows(n - j + 1, gone, c, -s, r(1, j, j), w(1, j))
        end do
        !GCC$ novector
        do j = 1, n
            w(:, j) = w(:, j) + v(:, n)*u(:, j)
        end do
        do j = 1, n - 1
            gone = w(:, j)
            call choose_rotation(r(:, j, j), gone, c, s)
            codes = rotation_code(c, s, r(:, j, j), gone, largest)
            call rotate_rows(n - j + 1, gone, c, s, r(1, j, j), w(1, j))
            w(:, j) = codes
        end do
        r(:, n, n) = w(:, n)
    end subroutine update_triangles

    pure subroutine rotate_rows(n, gone, c, s, a, b)
        integer(ip), value :: n
        real(wp), intent(in) :: gone(width), c(width), s(width)
        real(wp), intent(inout) :: a(width, n), b(width, n)
        integer(ip) :: i

        !GCC$ novector
        do i = 1, n
            call rotate_unless_zero(gone, c, s, a(:, i), b(:, i))
        end do
    end subroutine rotate_rows

    !> The work of `r1mpyq`, with its treatment of a first code that is NaN.
    pure subroutine replay_rotations(n, live, v, w, q, qtf)
        integer(ip), value :: n
        real(wp), intent(in) :: live(width), v(width, n), w(width, n)
        real(wp), intent(inout) :: q(width, n, n), qtf(width, n)
        real(wp) :: c(width), s(width), undefined(width)

        c = v(:, n - 1)
        s = c
        undefined = pick(c == c, 0.0_wp, live)
        if (is_any(undefined)) then
            call replay(n, n, v, w, c, s, q)
            call replay(1_ip, n, v, w, c, s, qtf)
        else
            call replay(n, n, v, w, c, s, q, qtf)
        end if
    end subroutine replay_rotations

    pure subroutine replay(m, n, v, w, c, s, a, row)
        integer(ip), value :: m, n
        real(wp), intent(in) :: v(width, n), w(width, n)
        real(wp), intent(inout) :: c(width), s(width)  !! the last rotation decoded
        real(wp), intent(inout) :: a(width, m, n)
        real(wp), intent(inout), optional :: row(width, n)
        real(wp) :: sines(width)
        integer(ip) :: j, k

        do k = 1 - n, n - 1
            j = abs(k)
            if (k == 0) cycle
            if (k < 0) then
                call decode_rotation(v(:, j), c, s)
                sines = -s
            else
                call decode_rotation(w(:, j), c, s)
                sines = s
            end if
            call turn_rows(m, c, sines, a(1, 1, j), a(1, 1, n))
            if (present(row)) call turn_rows(1_ip, c, sines, row(1, j), row(1, n))
        end do
    end subroutine replay

    pure subroutine turn_rows(n, c, s, a, b)
        integer(ip), value :: n
        real(wp), intent(in) :: c(width), s(width)
        real(wp), intent(inout) :: a(width, n), b(width, n)
        integer(ip) :: i

        !GCC$ novector
        do i = 1, n
            call turn(c, s, a(:, i), b(:, i))
        end do
    end subroutine turn_rows

end module pm_lane_hybrid
