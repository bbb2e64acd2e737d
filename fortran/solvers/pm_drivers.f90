!> The two loops that serve an iteration from a user's function. The form of that function says
!> how the Jacobian is found, and so which of hybrd, hybrj, lmdif, lmder and lmstr this is.
!>
!> All storage is the caller's. Improper input gives info = 0.
module pm_drivers
    use, intrinsic :: iso_c_binding, only: c_int
    use pm_base, only: environment, ip, wp
    use pm_callbacks, only: evaluate, flag_jacobian, flag_monitor, flag_values, hybrd_form, &
        lmder_form, lmdif_form, lmstr_form, user_function
    use pm_differences, only: fdjac1, fdjac2
    use pm_levenberg_marquardt, only: lm_judge, lm_propose, lm_state, lm_take_factors
    use pm_norms, only: enorm
    use pm_powell_hybrid, only: hybrid_judge, hybrid_propose, hybrid_state, hybrid_take_jacobian
    use pm_qr, only: factor_least_squares
    use pm_trust_region, only: finish, finished, options_are_proper, region, solver_options, &
        wants_jacobian
    use pm_wavefront, only: absorb_rows, longest_queue, new_queue, row_storage
    implicit none(type, external)
    private
    public :: find_root, minimise_squares

contains

    !> hybrd and hybrj.
    recursive subroutine find_root(env, fcn, options, ml, mu, nprint, x, fvec, diag, fjac, r, lr, &
                                   qtf, step, trial_x, work, trial_f, info, nfev, njev)
        type(environment), intent(in) :: env
        type(user_function), intent(in) :: fcn
        type(solver_options), intent(in) :: options
        integer(ip), value :: ml, mu, lr
        integer(c_int), value :: nprint
        real(wp), intent(inout), target :: x(*), fvec(*)
        real(wp), intent(inout) :: diag(*), fjac(*), r(*), qtf(*)
        real(wp), intent(inout) :: step(*), trial_x(*), work(*), trial_f(*)  !! (n) each; work
        integer(c_int), intent(out) :: info, nfev, njev
        type(hybrid_state) :: state
        integer(c_int) :: iflag
        integer(ip) :: n, ld

        n = fcn%n
        ld = fcn%ldfjac
        state%at%nfev = 0
        iflag = 0
        solve: block
            if (ml < 0 .or. mu < 0 .or. ld < n .or. lr < (n*(n + 1))/2) exit solve
            if (.not. options_are_proper(options, n, diag)) exit solve
            call get_values(fcn, state%at, x, fvec, fjac, iflag)
            if (iflag < 0) exit solve
            state%at%fnorm = enorm(n, fvec)

            do while (state%at%request /= finished)
                if (state%at%request == wants_jacobian) then
                    iflag = flag_jacobian
                    if (fcn%form == hybrd_form) then
                        call fdjac1(env, fcn, n, x, fvec, fjac, ld, iflag, ml, mu, &
                                    options%epsfcn, step, trial_x)
                        state%at%nfev = state%at%nfev + min(ml + mu + 1, n)
                    else
                        call evaluate(fcn, x, fvec, iflag, fjac)
                        state%at%njev = state%at%njev + 1
                    end if
                    if (iflag < 0) exit solve
                    call hybrid_take_jacobian(env, state, options, n, x, fvec, fjac, ld, r, qtf, &
                                              diag, step, trial_x, work)
                end if
                call monitor(fcn, state%at, nprint, x, fvec, fjac, iflag)
                if (iflag < 0) exit solve
                call hybrid_propose(env, state, n, x, r, qtf, diag, step, trial_x, work)
                call get_values(fcn, state%at, trial_x, trial_f, fjac, iflag)
                if (iflag < 0) exit solve
                call hybrid_judge(env, state, options, n, trial_f, diag, step, trial_x, x, fvec, &
                                  fjac, ld, r, qtf, work)
            end do
        end block solve
        call report(fcn, state%at, nprint, iflag, x, fvec, fjac, info, nfev, njev)
    end subroutine find_root

    !> lmdif, lmder and lmstr.
    recursive subroutine minimise_squares(env, fcn, options, nprint, x, fvec, diag, fjac, ipvt, &
                                          qtf, step, trial_x, work, trial_f, info, nfev, njev)
        type(environment), intent(in) :: env
        type(user_function), intent(in) :: fcn
        type(solver_options), intent(in) :: options
        integer(c_int), value :: nprint
        real(wp), intent(inout), target :: x(*), fvec(*), fjac(*)
        real(wp), intent(inout) :: diag(*), qtf(*)
        integer(c_int), intent(inout) :: ipvt(*)
        real(wp), intent(inout), target :: step(*), trial_x(*), work(*)  !! (n) each; work
        real(wp), intent(inout) :: trial_f(*)                            !! (m); work
        integer(c_int), intent(out) :: info, nfev, njev
        type(lm_state) :: state
        real(wp), pointer, contiguous :: derivatives(:), column_norms(:)
        integer(c_int) :: iflag
        integer(ip) :: m, n, ld

        m = fcn%m
        n = fcn%n
        ld = fcn%ldfjac
        derivatives => fjac(:ld*n)
        if (fcn%form == lmstr_form) derivatives => work(:n)
        column_norms => trial_x(:n)
        state%at%nfev = 0
        iflag = 0
        solve: block
            if (m < n .or. ld < merge(n, m, fcn%form == lmstr_form)) exit solve
            if (.not. options_are_proper(options, n, diag)) exit solve
            call get_values(fcn, state%at, x, fvec, derivatives, iflag)
            if (iflag < 0) exit solve
            state%at%fnorm = enorm(m, fvec)

            do while (state%at%request /= finished)
                if (state%at%request == wants_jacobian) then
                    iflag = flag_jacobian
                    if (fcn%form == lmdif_form) then
                        call fdjac2(env, fcn, m, n, x, fvec, fjac, ld, iflag, options%epsfcn, &
                                    trial_f)
                        state%at%nfev = state%at%nfev + n
                    else if (fcn%form == lmder_form) then
                        call evaluate(fcn, x, fvec, iflag, fjac)
                        state%at%njev = state%at%njev + 1
                    end if
                    if (iflag < 0) exit solve
                    call monitor(fcn, state%at, nprint, x, fvec, derivatives, iflag)
                    if (iflag < 0) exit solve

                    if (fcn%form == lmstr_form) then
                        call factor_by_rows(env, fcn, x, fvec, fjac, ld, ipvt, qtf, column_norms, &
                                            work, step, iflag)
                        if (iflag < 0) exit solve
                        state%at%njev = state%at%njev + 1
                    else
                        trial_f(:m) = fvec(:m)
                        call factor_least_squares(env, m, n, fjac, ld, trial_f, ipvt, &
                                                  column_norms, step, work)
                        qtf(:n) = trial_f(:n)
                    end if
                    call lm_take_factors(state, options, n, x, fjac, ld, ipvt, qtf, column_norms, &
                                         diag, work)
                else
                    call lm_propose(env, state, n, x, fjac, ld, ipvt, qtf, diag, step, trial_x, &
                                    work, trial_f)
                    call get_values(fcn, state%at, trial_x, trial_f, derivatives, iflag)
                    if (iflag < 0) exit solve
                    call lm_judge(env, state, options, n, enorm(m, trial_f), diag, trial_x, x)
                    if (state%at%accepted) fvec(:m) = trial_f(:m)
                end if
            end do
        end block solve
        call report(fcn, state%at, nprint, iflag, x, fvec, derivatives, info, nfev, njev)
    end subroutine minimise_squares

    !> Build R and qtf one row of the Jacobian at a time, so that it is never stored. Only a
    !> singular triangle is pivoted afterwards.
    recursive subroutine factor_by_rows(env, fcn, x, fvec, r, ldr, ipvt, qtf, column_norms, row, &
                                        work, iflag)
        type(environment), intent(in) :: env
        type(user_function), intent(in) :: fcn
        integer(ip), value :: ldr
        real(wp), intent(inout) :: x(*), fvec(*), r(ldr, *), row(*)
        integer(c_int), intent(inout) :: ipvt(fcn%n)
        real(wp), intent(out) :: qtf(fcn%n), work(fcn%n)
        real(wp), intent(out), target :: column_norms(fcn%n)
        integer(c_int), intent(out) :: iflag
        type(row_storage), target :: storage
        real(wp), pointer, contiguous :: queue(:, :)
        real(wp) :: residuals(longest_queue)
        integer(ip) :: i, j, n, waiting
        logical :: singular

        n = fcn%n
        call new_queue(n, storage, column_norms, queue)
        ! R grows transposed, with its diagonal in work, so that its rows are contiguous.
        do j = 1, n
            qtf(j) = 0
            work(j) = 0
            r(j + 1:n, j) = 0
        end do
        waiting = 0
        do i = 1, fcn%m
            iflag = flag_jacobian + int(i - 1, c_int)
            call evaluate(fcn, x, fvec, iflag, row)
            if (iflag >= 0) then
                waiting = waiting + 1
                !GCC$ novector
                do j = 1, n
                    queue(j, waiting) = row(j)
                end do
                residuals(waiting) = fvec(i)
                if (waiting < size(queue, 2) .and. i < fcn%m) cycle
            end if
            call absorb_rows(n, 1_ip, waiting, queue, residuals, r, ldr, work, qtf, &
                             skip_zeros=.false.)
            waiting = 0
            if (iflag < 0) exit
        end do
        do j = 1, n
            r(j, j) = work(j)
            !GCC$ novector
            do i = j + 1, n
                r(j, i) = r(i, j)
                r(i, j) = 0
            end do
        end do
        if (iflag < 0) return

        singular = .false.
        do j = 1, n
            singular = singular .or. r(j, j) == 0
            ipvt(j) = int(j, c_int)
            column_norms(j) = enorm(j, r(1, j))
        end do
        if (singular) then
            call factor_least_squares(env, n, n, r, ldr, qtf, ipvt, column_norms, work, row)
        end if
    end subroutine factor_by_rows

    recursive subroutine get_values(fcn, at, x, fvec, derivatives, iflag)
        type(user_function), intent(in) :: fcn
        type(region), intent(inout) :: at
        real(wp), intent(inout) :: x(*), fvec(*), derivatives(*)
        integer(c_int), intent(out) :: iflag

        iflag = flag_values
        call evaluate(fcn, x, fvec, iflag, derivatives)
        at%nfev = at%nfev + 1
    end subroutine get_values

    !> Show the function the current point, on every nprint-th iteration from the first.
    recursive subroutine monitor(fcn, at, nprint, x, fvec, derivatives, iflag)
        type(user_function), intent(in) :: fcn
        type(region), intent(in) :: at
        integer(c_int), intent(in) :: nprint
        real(wp), intent(inout) :: x(*), fvec(*), derivatives(*)
        integer(c_int), intent(out) :: iflag

        iflag = flag_monitor
        if (nprint <= 0) return
        if (mod(at%iteration - 1, int(nprint, ip)) == 0) then
            call evaluate(fcn, x, fvec, iflag, derivatives)
        end if
    end subroutine monitor

    !> Hand over the outcome, and show the function the final point however the solve ended.
    recursive subroutine report(fcn, at, nprint, iflag, x, fvec, derivatives, info, nfev, njev)
        type(user_function), intent(in) :: fcn
        type(region), intent(inout) :: at
        integer(c_int), intent(in) :: nprint
        integer(c_int), intent(inout) :: iflag
        real(wp), intent(inout) :: x(*), fvec(*), derivatives(*)
        integer(c_int), intent(out) :: info, nfev, njev

        if (iflag < 0) call finish(at, iflag)
        info = at%info
        nfev = int(min(at%nfev, int(huge(nfev), ip)), c_int)
        njev = int(at%njev, c_int)
        iflag = flag_monitor
        if (nprint > 0) call evaluate(fcn, x, fvec, iflag, derivatives)
    end subroutine report

end module pm_drivers
