!> Least squares for the few parameters that enter a model linearly.
!>
!> Every sum has a fixed order, so a curve's result does not depend on its place in a batch.
module pm_projections
    use pm_base, only: ip, is_finite, wp
    implicit none(type, external)
    private
    public :: basis, open_basis, weigh, project, solve, dot

    !> The model as offset + columns*z, and the factors q*r of the columns.
    type :: basis
        integer(ip) :: m, k
        real(wp), allocatable :: columns(:, :)  !! (m, 0:k); column 0 is the offset
        real(wp), allocatable :: q(:, :), r(:, :)
        logical :: has_offset, is_usable
    end type basis

contains

    subroutine open_basis(this, m, k, stat)
        type(basis), intent(out) :: this
        integer(ip), value :: m, k
        integer, intent(out) :: stat

        this%m = m
        this%k = k
        allocate (this%columns(m, 0:k), this%q(m, k), this%r(k, k), stat=stat)
    end subroutine open_basis

    pure real(wp) function dot(m, a, b)
        integer(ip), value :: m
        real(wp), intent(in) :: a(m), b(m)
        real(wp) :: even(4), odd(4)
        integer(ip) :: i

        even = 0
        odd = 0
        do i = 1, m - 7, 8
            even = even + a(i:i + 3)*b(i:i + 3)
            odd = odd + a(i + 4:i + 7)*b(i + 4:i + 7)
        end do
        even = even + odd
        dot = (even(1) + even(3)) + (even(2) + even(4))
        do i = m - modulo(m, 8_ip) + 1, m
            dot = dot + a(i)*b(i)
        end do
    end function dot

    !> Take these columns with weights, and factor them. A weight of zero hides even a NaN.
    pure subroutine weigh(this, columns, weights)
        type(basis), intent(inout) :: this
        real(wp), intent(in) :: columns(this%m, 0:this%k), weights(this%m)
        real(wp) :: term
        integer(ip) :: i, j

        do j = 0, this%k
            do i = 1, this%m
                term = weights(i)*columns(i, j)
                this%columns(i, j) = merge(term, 0.0_wp, weights(i) /= 0)
            end do
        end do
        call factor(this)
    end subroutine weigh

    !> Modified Gram-Schmidt. A column that adds nothing to those before it gets a zero diagonal.
    pure subroutine factor(this)
        type(basis), intent(inout) :: this
        real(wp), parameter :: dependent = 1.0e-22_wp, negligible = 1.0e-280_wp  !! both squared
        real(wp) :: whole, rest
        integer(ip) :: i, j

        associate (m => this%m, q => this%q, r => this%r)
            whole = dot(m, this%columns(:, 0), this%columns(:, 0))
            this%has_offset = whole /= 0
            this%is_usable = is_finite(whole)
            do j = 1, this%k
                q(:, j) = this%columns(:, j)
                whole = dot(m, q(:, j), q(:, j))
                this%is_usable = this%is_usable .and. is_finite(whole)
                if (.not. this%is_usable) return
                do i = 1, j - 1
                    r(i, j) = dot(m, q(:, i), q(:, j))
                    call subtract(m, r(i, j), q(:, i), q(:, j))
                end do
                rest = whole
                if (j > 1) rest = dot(m, q(:, j), q(:, j))
                r(j, j) = 0
                if (rest > max(dependent*whole, negligible)) r(j, j) = sqrt(rest)
                q(:, j) = q(:, j)*merge(1/r(j, j), 0.0_wp, r(j, j) > 0)
            end do
        end associate
    end subroutine factor

    pure subroutine subtract(m, multiple, a, b)
        integer(ip), value :: m
        real(wp), value :: multiple
        real(wp), intent(in) :: a(m)
        real(wp), intent(inout) :: b(m)

        b = b - multiple*a
    end subroutine subtract

    !> The least sum of squares that any z gives, and the parts of y along the columns of q.
    pure subroutine project(this, y, y_squared, parts, work, cost)
        type(basis), intent(in) :: this
        real(wp), intent(in) :: y(this%m)
        real(wp), value :: y_squared
        real(wp), intent(out) :: parts(this%k), work(this%m), cost
        integer(ip) :: j

        if (this%has_offset) then
            work = y - this%columns(:, 0)
            cost = dot(this%m, work, work)
            do j = 1, this%k
                parts(j) = dot(this%m, this%q(:, j), work)
                cost = cost - parts(j)**2
            end do
        else
            cost = y_squared
            do j = 1, this%k
                parts(j) = dot(this%m, this%q(:, j), y)
                cost = cost - parts(j)**2
            end do
        end if
    end subroutine project

    !> The z that `project` had in view. If that is outside the bounds, it is a good one within
    !> them, found one coordinate at a time, and the cost rises to match.
    pure subroutine solve(this, parts, lower, upper, z, cost)
        type(basis), intent(in) :: this
        real(wp), intent(inout) :: parts(this%k)  !! overwritten
        real(wp), intent(in) :: lower(this%k), upper(this%k)
        real(wp), intent(out) :: z(this%k)
        real(wp), intent(inout) :: cost
        integer, parameter :: sweeps = 8
        real(wp) :: moved
        integer(ip) :: j
        integer :: sweep

        associate (k => this%k, r => this%r)
            do j = k, 1, -1
                z(j) = 0
                if (r(j, j) > 0) z(j) = parts(j)/r(j, j)
                parts(:j) = parts(:j) - z(j)*r(:j, j)
            end do
            if (all(lower <= z .and. z <= upper)) return
            do sweep = 0, sweeps
                do j = 1, k
                    moved = z(j)
                    if (sweep > 0 .and. r(j, j) > 0) then
                        moved = moved + dot(j, r(:j, j), parts(:j))/dot(j, r(:j, j), r(:j, j))
                    end if
                    moved = min(max(moved, lower(j)), upper(j))
                    parts(:j) = parts(:j) - (moved - z(j))*r(:j, j)
                    z(j) = moved
                end do
            end do
            cost = cost + dot(k, parts, parts)
        end associate
    end subroutine solve

end module pm_projections
