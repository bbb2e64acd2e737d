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

# Fast-math reorders sums and assumes that there is no NaN. At link time it makes the library turn
# subnormal numbers into zero for the whole process.
fast_math = [
    '-Ofast',
    '-fapprox-func',
    '-fassociative-math',
    '-ffast-math',
    '-ffinite-math-only',
    '-ffp-model=aggressive',
    '-ffp-model=fast',
    '-fno-honor-infinities',
    '-fno-honor-nans',
    '-fno-protect-parens',
    '-fno-signed-zeros',
    '-freciprocal-math',
    '-funsafe-math-optimizations',
    '-mdaz-ftz',
]
foreach origin, flags : {
    'CC': cc.cmd_array(),
    'FC': fc.cmd_array(),
    'CFLAGS (c_args)': get_option('c_args'),
    'FFLAGS (fortran_args)': get_option('fortran_args'),
    'LDFLAGS (c_link_args)': get_option('c_link_args'),
    'LDFLAGS (fortran_link_args)': get_option('fortran_link_args'),
}
    foreach flag : flags
        if flag in fast_math
            error(
                'pyminpack cannot be built with fast-math: it would not give MINPACK\'s bits.',
                f'Remove @flag@ from @origin@, and start from an empty build folder.',
            )
        endif
    endforeach
endforeach

# A fused multiply-add rounds once where the original rounds twice.
exact_args = ['-ffp-contract=off']
if host_machine.cpu_family() in ['x86', 'x86_64']
    # GCC 12.2 fuses alternating sums and differences all the same, if it has the instructions.
    exact_args += ['-mno-fma', '-mno-fma4', '-mno-avx512f']
    # The x87 unit keeps extra digits between operations.
    exact_args += ['-msse2', '-mfpmath=sse']
endif
# Every target takes this. A dependency's flags follow the builder's own and so overrule them,
# which those of add_project_arguments do not.
exact_dep = declare_dependency(compile_args: exact_args)

subdir('fortran')
if get_option('python')
    py = import('python').find_installation(pure: false)
    subdir('reference')
    subdir('src/pyminpack')
endif
subdir('clib')
