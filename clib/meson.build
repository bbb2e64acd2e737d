# The C and Fortran library with MINPACK's classic symbols.
clib_sources = files('classic.c')
clib_args = []
# Its routines call each other, whatever other MINPACK is in the process.
clib_link_args = cc.get_supported_link_arguments('-Wl,-Bsymbolic')
if cc.get_define('__GLIBC__', prefix: '#include <limits.h>') != ''
    clib_sources += files('neighbours.c')
    clib_args += '-DPM_VERSIONED_SYMBOLS'
    clib_link_args += '-Wl,--version-script=' + meson.current_source_dir() / 'symbols.map'
endif

if get_option('python')
    # A wheel cannot hold the links that go with a numbered file name.
    package_dir = py.get_install_dir() / 'pyminpack'
    clib_placement = {'install_dir': package_dir / 'lib'}
    install_data('include/minpack.h', install_dir: package_dir / 'include')
else
    clib_placement = {'soversion': 1}
    # In a folder of its own, so that it does not replace or hide another MINPACK's header.
    install_headers('include/minpack.h', subdir: 'pyminpack')
endif

clib = shared_library(
    'pyminpack',
    clib_sources,
    include_directories: 'include',
    c_args: clib_args,
    link_args: clib_link_args,
    link_depends: 'symbols.map',
    dependencies: [core_dep, dependency('dl')],
    link_language: 'fortran',
    gnu_symbol_visibility: 'hidden',
    install: true,
    kwargs: clib_placement,
)

if not get_option('python')
    import('pkgconfig').generate(
        name: 'pyminpack',
        description: 'MINPACK with its classic symbols: the same bits as the original, faster',
        subdirs: 'pyminpack',
        libraries: ['-L${libdir}', '-Wl,-rpath,${libdir}', '-lpyminpack', '-lm'],
    )
endif
