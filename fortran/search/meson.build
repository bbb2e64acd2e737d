# The screening of candidate starts. In order of dependence.
search_sources = files('pm_projections.f90', 'pm_screening.f90')
