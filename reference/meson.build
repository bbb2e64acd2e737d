# Argonne's own source, as a library that the shim loads like any other MINPACK.
reference_source = get_option('reference')
if reference_source == 'auto'
    archive = '/usr/share/doc/minpack-dev/examples/file05.gz'
    reference_source = fs.is_file(archive) ? archive : 'none'
elif reference_source != 'none' and not fs.exists(meson.project_source_root() / reference_source)
    error(f'-Dreference=@reference_source@ does not exist. Name a folder of netlib\'s .f files.')
endif
summary('reference core', reference_source)

if reference_source != 'none'
    # Built as an extension module only so that Python's import machinery can locate the file.
    py.extension_module(
        '_reference',
        'constants.c',
        custom_target(
            output: 'minpack.f',
            command: [
                build_python,
                files('gather.py'),
                meson.project_source_root() / reference_source,
                '@OUTPUT@',
            ],
        ),
        # Argonne's qrfac passes a(m + 1, k) as an empty vector, which a bounds check would stop.
        fortran_args: ['-std=legacy', '-frecursive', '-w', '-fcheck=no-bounds'],
        dependencies: exact_dep,
        include_directories: '../fortran/bindings',
        # Its routines call each other, whatever other MINPACK is in the process.
        link_args: cc.get_supported_link_arguments('-Wl,-Bsymbolic'),
        gnu_symbol_visibility: 'default',
        override_options: ['optimization=2'],
        subdir: 'pyminpack',
        install: true,
    )
endif
