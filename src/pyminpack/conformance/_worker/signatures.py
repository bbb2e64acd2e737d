"""The calling sequences of the 23 routines, lowest routine first."""

from typing import NamedTuple


class Signature(NamedTuple):
    arguments: str  # an array has its shape in brackets; t is the size of a packed trapezoid
    outputs: str
    callees: str = ""

    @property
    def answer(self) -> str:
        """The output that matters most."""
        outputs = self.outputs.split()
        return "x" if "x" in outputs else outputs[0]


_WORK = "wa1[n] wa2[n] wa3[n] wa4[m]"
_HYBRID = "dpmpar enorm qrfac qform dogleg r1updt r1mpyq"
_MARQUARDT = "dpmpar enorm qrfac lmpar"
_CONTROLS = "diag[n] mode factor nprint info nfev"

SIGNATURES = {
    "dpmpar": Signature("i", "value"),
    "enorm": Signature("n x[n]", "value"),
    "qform": Signature("m n q[m,m] ldq wa[m]", "q"),
    "qrsolv": Signature("n r[n,n] ldr ipvt[n] diag[n] qtb[n] x[n] sdiag[n] wa[n]", "r x sdiag"),
    "r1mpyq": Signature("m n a[m,n] lda v[n] w[n]", "a"),
    "rwupdt": Signature("n r[n,n] ldr w[n] b[n] alpha cos[n] sin[n]", "r b alpha cos sin"),
    "r1updt": Signature("m n s[t] ls u[m] v[n] w[m] sing", "s v w sing", "dpmpar"),
    "chkder": Signature(
        "m n x[n] fvec[m] fjac[m,n] ldfjac xp[n] fvecp[m] mode err[m]", "xp err", "dpmpar"
    ),
    "fdjac1": Signature(
        "fcn n x[n] fvec[n] fjac[n,n] ldfjac iflag ml mu epsfcn wa1[n] wa2[n]",
        "fjac iflag",
        "dpmpar",
    ),
    "fdjac2": Signature(
        "fcn m n x[n] fvec[m] fjac[m,n] ldfjac iflag epsfcn wa[m]", "fjac iflag", "dpmpar"
    ),
    "qrfac": Signature(
        "m n a[m,n] lda pivot ipvt[n] lipvt rdiag[n] acnorm[n] wa[n]",
        "a ipvt rdiag acnorm",
        "dpmpar enorm",
    ),
    "dogleg": Signature("n r[t] lr diag[n] qtb[n] delta x[n] wa1[n] wa2[n]", "x", "dpmpar enorm"),
    "lmpar": Signature(
        "n r[n,n] ldr ipvt[n] diag[n] qtb[n] delta par x[n] sdiag[n] wa1[n] wa2[n]",
        "par x sdiag r",
        "dpmpar enorm qrsolv",
    ),
    "hybrd": Signature(
        f"fcn n x[n] fvec[n] xtol maxfev ml mu epsfcn {_CONTROLS} fjac[n,n] ldfjac r[t] lr qtf[n] "
        + _WORK,
        "x fvec info nfev fjac r qtf diag",
        f"{_HYBRID} fdjac1",
    ),
    "hybrj": Signature(
        f"fcn n x[n] fvec[n] fjac[n,n] ldfjac xtol maxfev {_CONTROLS} njev r[t] lr qtf[n] {_WORK}",
        "x fvec info nfev njev fjac r qtf diag",
        _HYBRID,
    ),
    "lmdif": Signature(
        f"fcn m n x[n] fvec[m] ftol xtol gtol maxfev epsfcn {_CONTROLS} fjac[m,n] ldfjac ipvt[n] "
        f"qtf[n] {_WORK}",
        "x fvec info nfev fjac ipvt qtf diag",
        f"{_MARQUARDT} fdjac2",
    ),
    "lmder": Signature(
        f"fcn m n x[n] fvec[m] fjac[m,n] ldfjac ftol xtol gtol maxfev {_CONTROLS} njev ipvt[n] "
        f"qtf[n] {_WORK}",
        "x fvec info nfev njev fjac ipvt qtf diag",
        _MARQUARDT,
    ),
    "lmstr": Signature(
        f"fcn m n x[n] fvec[m] fjac[n,n] ldfjac ftol xtol gtol maxfev {_CONTROLS} njev ipvt[n] "
        f"qtf[n] {_WORK}",
        "x fvec info nfev njev fjac ipvt qtf diag",
        f"{_MARQUARDT} rwupdt",
    ),
    "hybrd1": Signature("fcn n x[n] fvec[n] tol info wa[lwa] lwa", "x fvec info", "hybrd"),
    "hybrj1": Signature(
        "fcn n x[n] fvec[n] fjac[n,n] ldfjac tol info wa[lwa] lwa", "x fvec info fjac", "hybrj"
    ),
    "lmdif1": Signature("fcn m n x[n] fvec[m] tol info iwa[n] wa[lwa] lwa", "x fvec info", "lmdif"),
    "lmder1": Signature(
        "fcn m n x[n] fvec[m] fjac[m,n] ldfjac tol info ipvt[n] wa[lwa] lwa",
        "x fvec info fjac ipvt",
        "lmder",
    ),
    "lmstr1": Signature(
        "fcn m n x[n] fvec[m] fjac[n,n] ldfjac tol info ipvt[n] wa[lwa] lwa",
        "x fvec info fjac ipvt",
        "lmstr",
    ),
}

ROUTINES = tuple(SIGNATURES)
DRIVERS = ROUTINES[ROUTINES.index("hybrd") :]
# The calls with which a port solves the standard problems in its own way.
HIGH_LEVEL = ("solve_least_squares", "solve_equations")
INTEGERS = frozenset(
    ("m", "n", "i", "ml", "mu", "maxfev", "mode", "nprint", "pivot", "ipvt", "iwa", "sing")
) | {"iflag", "info", "nfev", "njev", "lda", "ldq", "ldr", "ldfjac", "lipvt", "lr", "ls", "lwa"}


def below(routine: str) -> set[str]:
    """Every routine that this one calls, directly or not."""
    direct = SIGNATURES[routine].callees.split()
    return set(direct).union(*map(below, direct))


def takes_differences(routine: str) -> bool:
    return routine[:5] in ("hybrd", "lmdif", "fdjac")


def exit_codes(driver: str) -> range:
    """The values of ``info`` with which a solve can end, unless it is refused or stopped."""
    return range(1, (6 if driver.startswith("hybr") else 9) - driver.endswith("1"))


def least_work(routine: str, m: int, n: int) -> int:
    """The smallest ``lwa`` that a simple driver accepts."""
    triangle = n * (n + 1) // 2 if routine.startswith("hybr") else 0
    return 5 * n + m + triangle + (m * n if routine in ("hybrd1", "lmdif1") else 0)
