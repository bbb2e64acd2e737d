"""Four measured data sets. Each loader skips the test if its files are absent."""

import csv
from typing import NamedTuple

import numpy as np

from support.data import data_path

NS_PER_CHANNEL = 0.02743484


class Spectrum(NamedTuple):
    energy: np.ndarray  # (294,), eV
    counts: np.ndarray


class Decay(NamedTuple):
    t: np.ndarray  # (4096,), ns
    counts: np.ndarray
    response: np.ndarray  # of the instrument


class FlipAngles(NamedTuple):
    degrees: np.ndarray  # these three are (voxels, angles)
    tr: np.ndarray  # seconds
    signal: np.ndarray
    r1: np.ndarray  # these two are (voxels,), as published; 1/s
    s0: np.ndarray


class Diffusion(NamedTuple):
    b: np.ndarray  # (65,)
    directions: np.ndarray  # (65, 3); the first is zero
    signal: np.ndarray  # (10, 10, 10, 65)


def xps_au4f():
    """The photoelectron spectrum of gold's 4f doublet."""
    path = data_path("real", "xps_au4f", "clean_Au_4f.csv")
    return Spectrum(*np.loadtxt(path, delimiter=",").T.copy())


def tcspc_atto550():
    """A fluorescence decay."""
    (channel, counts), (_, response) = (
        np.loadtxt(data_path("real", "tcspc_atto550", name), skiprows=10).T.copy()
        for name in ("Atto550_DNA.txt", "irf.txt")
    )
    return Decay(NS_PER_CHANNEL * channel, counts, response)


def mri_t1_vfa(organ):
    """Variable flip angle MRI of 76 "brain" or 50 "prostate" voxels."""
    with data_path("real", "mri_t1_vfa", f"t1_{organ}_data.csv").open(newline="") as file:
        rows = list(csv.DictReader(file, skipinitialspace=True))

    def column(name):
        return np.array([row[name].split() for row in rows], float).squeeze()

    if organ == "brain":
        return FlipAngles(*map(column, ("FA", "TR", "s", "R1", "s0")))
    r1 = 1000 / column("T1 nonlinear")
    return FlipAngles(column("FA"), column("TR") / 1000, column("s"), r1, column("s0 nonlinear"))


def mri_dti():
    """Diffusion MRI of 1000 voxels."""
    stem = data_path("real", "mri_dti") / "small_64D"
    blocks = np.fromfile(stem.with_suffix(".nii"), "<i2", count=65_000, offset=352)
    signal = np.ascontiguousarray(blocks.reshape(65, 10, 10, 10).T, dtype=float)
    directions = np.nan_to_num(np.loadtxt(stem.with_suffix(".bvec")))
    return Diffusion(np.loadtxt(stem.with_suffix(".bval")), directions, signal)
