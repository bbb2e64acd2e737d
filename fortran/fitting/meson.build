# One fit, from its curve to its verdict. In order of dependence.
fitting_sources = files(
    'pm_fit_jobs.f90',
    'pm_losses.f90',
    'pm_medians.f90',
    'pm_curves.f90',
    'pm_bounds.f90',
    'pm_fits.f90',
    'pm_sensitivity.f90',
    'pm_ranks.f90',
    'pm_tangents.f90',
    'pm_descents.f90',
    'pm_scans.f90',
    'pm_dependence.f90',
    'pm_refinement.f90',
    'pm_uncertainty.f90',
    'pm_verdicts.f90',
    'pm_fit_results.f90',
)
