# In order of dependence.
kernel_sources = files(
    'pm_base.f90',
    'pm_norms.f90',
    'pm_products.f90',
    'pm_reflections.f90',
    'pm_panels.f90',
    'pm_column_sweep.f90',
    'pm_fused_qr.f90',
    'pm_qr.f90',
    'pm_rotations.f90',
    'pm_wavefront.f90',
    'pm_updates.f90',
    'pm_damped_step.f90',
    'pm_dogleg_step.f90',
    'pm_callbacks.f90',
    'pm_differences.f90',
    'pm_derivative_check.f90',
)
