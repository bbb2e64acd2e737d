subdir('kernels')
subdir('fitting')
subdir('search')

# In order of dependence.
core_sources = kernel_sources + files(
    'solvers/pm_trust_region.f90',
    'solvers/pm_levenberg_marquardt.f90',
    'solvers/pm_powell_hybrid.f90',
    'solvers/pm_drivers.f90',
    'solvers/pm_diagnosis.f90',
    'batch/pm_models.f90',
) + fitting_sources + files(
    'batch/pm_lane_models.f90',
    'batch/pm_lane_norms.f90',
    'batch/pm_lane_qr.f90',
    'batch/pm_first_factors.f90',
    'batch/pm_lane_rotations.f90',
    'batch/pm_lane_steps.f90',
    'batch/pm_lane_curves.f90',
    'batch/pm_crews.f90',
    'batch/pm_crew_jacobians.f90',
    'batch/pm_crew_steps.f90',
    'batch/pm_fit_batch.f90',
    'batch/pm_systems.f90',
    'batch/pm_lane_hybrid.f90',
    'batch/pm_root_batch.f90',
    'bindings/pm_bind_kernels.f90',
    'bindings/pm_bind_drivers.f90',
    'bindings/pm_bind_diagnosis.f90',
) + search_sources

core_args = [
    '-std=f2018',
    # Locals live on the stack, so threads and nested solves share nothing.
    '-frecursive',
    # No floating-point trap is enabled, so a comparison may become a vector mask. No value changes.
    '-fno-trapping-math',
    # Lets routines be inlined across modules.
    '-fno-semantic-interposition',
    # Most loops over parameters are a few elements long: too short to pay for a call of memcpy.
    '-fno-tree-loop-distribute-patterns',
    # For the same reason, a call of a small kernel costs as much as its work.
    '--param=max-inline-insns-auto=80',
    # A loop over sixteen lanes is to be vectorised before it is unrolled, and not after.
    '--param=max-completely-peel-times=14',
    # Merging two rows' loops over the lanes would keep them from being vectorised.
    '-fno-loop-unroll-and-jam',
    # Exact comparisons are the algorithm here, and the classic signatures have idle arguments.
    '-Wno-compare-reals',
    '-Wno-unused-dummy-argument',
]

# The core is compiled once for each instruction set; pm_dispatch.c chooses at run time.
instruction_sets = {'baseline': exact_dep}
dispatch_args = []
wide_stores = {}
if host_machine.cpu_family() == 'x86_64'
    foreach isa, isa_args : {
        'avx2': ['-mavx2'],
        # Without AVX512VL there is no fused instruction for the short vectors that GCC 12.2 fuses.
        'avx512': ['-mavx512f', '-mavx512dq', '-mno-avx512vl', '-mprefer-vector-width=512'],
    }
        instruction_sets += {isa: declare_dependency(compile_args: exact_args + isa_args)}
    endforeach
    # Without these, a few vectors are cleared by a string instruction that is slow to start.
    foreach isa, bits : {'avx2': 256, 'avx512': 512}
        wide_stores += {
            isa: fc.get_supported_arguments(f'-mmove-max=@bits@', f'-mstore-max=@bits@'),
        }
    endforeach
    dispatch_args += '-DPM_HAVE_AVX2'
endif

core_objects = []
foreach isa, isa_dep : instruction_sets
    unit = custom_target(
        input: core_sources,
        output: f'core_@isa@.f90',
        command: [build_python, files('../tools/amalgamate.py'), isa, '@OUTPUT@', '@INPUT@'],
    )
    core_objects += static_library(
        f'core_@isa@',
        unit,
        fortran_args: core_args + wide_stores.get(isa, []),
        dependencies: isa_dep,
        pic: true,
    )
endforeach

core_dep = declare_dependency(
    link_with: static_library(
        'dispatch',
        'bindings/pm_batch_dispatch.c',
        'bindings/pm_dispatch.c',
        c_args: dispatch_args,
        dependencies: exact_dep,
        link_with: core_objects,
        gnu_symbol_visibility: 'hidden',
        pic: true,
    ),
    include_directories: 'bindings',
    link_args: cc.get_supported_link_arguments(
        '-Wl,--exclude-libs,ALL',
        '-Wl,-z,noexecstack',
        # Otherwise, on Debian 13, the result asks for libgcc_s although it calls nothing there.
        '-static-libgcc',
    ),
    dependencies: [exact_dep, cc.find_library('m', required: false)],
)
