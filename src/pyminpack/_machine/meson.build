# Like the Fortran core, the interpreter is compiled once for each instruction set.
interpreters = []
# A jump that every step shares is often mispredicted. These keep the compiler from making one.
own_jumps = cc.get_supported_arguments('-fno-crossjumping', '-fno-gcse', '-fno-jump-tables')
foreach isa, isa_args : instruction_sets
    interpreters += static_library(
        f'interpreter_@isa@',
        'interpreter.c',
        c_args: isa_args + own_jumps + [f'-DPM_EXECUTE=pm_execute_@isa@'],
        dependencies: exact_dep,
        gnu_symbol_visibility: 'hidden',
        pic: true,
    )
    # PM_FIT_LANES and PM_ROOT_LANES.
    foreach width : [8, 16]
        interpreters += static_library(
            f'lane_interpreter_@isa@_@width@',
            'lane_interpreter.c',
            c_args: isa_args + own_jumps + [
                f'-DWIDTH=@width@',
                f'-DPM_EXECUTE=pm_execute_@isa@_@width@',
            ],
            dependencies: exact_dep,
            gnu_symbol_visibility: 'hidden',
            pic: true,
        )
    endforeach
endforeach

machine_dep = declare_dependency(
    sources: files(
        'evaluator.c',
        'exp.c',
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
