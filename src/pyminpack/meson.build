version = meson.project_version()
numpy_include = run_command(
    py,
    ['-c', 'import numpy; print(numpy.get_include())'],
    check: true,
).stdout().strip()

subdir('_machine')

# See _shim/large_blocks.c.
wrap_malloc = cc.get_supported_link_arguments('-Wl,--wrap=malloc')
wrap_args = wrap_malloc.length() > 0 ? ['-DPM_WRAPS_MALLOC'] : []

py.extension_module(
    '_core',
    files(
        '_shim/arrays.c',
        '_shim/batch.c',
        '_shim/batch_model.c',
        '_shim/curve_fit.c',
        '_shim/gil.c',
        '_shim/kernels.c',
        '_shim/large_blocks.c',
        '_shim/library.c',
        '_shim/module.c',
        '_shim/nesting.c',
        '_shim/relay.c',
        '_shim/repeats.c',
        '_shim/screen.c',
        '_shim/solve.c',
        '_shim/user_function.c',
    ),
    include_directories: '_shim',
    c_args: ['-isystem', numpy_include, f'-DPM_VERSION="@version@"', wrap_args],
    link_args: wrap_malloc,
    dependencies: [core_dep, machine_dep, dependency('dl'), dependency('threads')],
    link_language: 'fortran',
    subdir: 'pyminpack',
    install: true,
)

install_subdir(
    '.',
    install_dir: py.get_install_dir() / 'pyminpack',
    strip_directory: true,
    install_tag: 'python-runtime',
    exclude_directories: ['_shim', '_machine'],
    exclude_files: ['meson.build'],
)
