# Like the Fortran core, the interpreter is compiled once for each instruction set.
interpreters = []
# A jump that every step shares is often mispredicted. These keep the compiler from making one.
own_jumps = cc.get_supported_arguments('-fno-crossjumping', '-fno-gcse', '-fno-jump-tables')
foreach isa, isa_dep : instruction_sets
    # One problem's arrays are padded for vectors of four doubles at most.
    if isa != 'avx512'
        interpreters += static_library(
            f'interpreter_@isa@',
            'interpreter.c',
            c_args: own_jumps + [f'-DPM_EXECUTE=pm_execute_@isa@'],
            dependencies: isa_dep,
            gnu_symbol_visibility: 'hidden',
            pic: true,
        )
    endif
    # PM_FIT_LANES and PM_ROOT_LANES.
    foreach width : [8, 16]
        interpreters += static_library(
            f'lane_interpreter_@isa@_@width@',
            'lane_interpreter.c',
            c_args: own_jumps + [f'-DWIDTH=@width@', f'-DPM_EXECUTE=pm_execute_@isa@_@width@'],
            dependencies: isa_dep,
            gnu_symbol_visibility: 'hidden',
            pic: true,
        )
    endforeach
endforeach

machine_dep = declare_dependency(
    sources: files(
        'evaluator.c',
        'exp.c',
        'exp_like_libm.c',
        'exp_like_svml.c',
        'lanes.c',
        'libm.c',
        'program.c',
        'routines.c',
        'verifier.c',
    ),
    include_directories: '.',
    compile_args: dispatch_args,
    link_with: interpreters,
)
