# One fit, from its curve to its verdict. In order of dependence.
fitting_sources = files(
    'pm_fit_jobs.f90',
    'pm_losses.f90',
    'pm_curves.f90',
    'pm_bounds.f90',
    'pm_fits.f90',
    'pm_sensitivity.f90',
    'pm_uncertainty.f90',
    'pm_fit_results.f90',
)
