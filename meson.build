project(
    'pyminpack',
    'c',
    'fortran',
    version: '0.1.0',
    license: 'BSD-3-Clause',
    meson_version: '>=1.4',
    default_options: ['buildtype=release', 'c_std=gnu11', 'warning_level=2'],
)

cc = meson.get_compiler('c')
fc = meson.get_compiler('fortran')
fs = import('fs')
build_python = find_program('python3', native: true)

# A fused multiply-add rounds once where the original rounds twice.
exact_args = ['-ffp-contract=off']
add_project_arguments(exact_args, language: ['c', 'fortran'])

subdir('fortran')
if get_option('python')
    py = import('python').find_installation(pure: false)
    subdir('reference')
    subdir('src/pyminpack')
endif
subdir('clib')
