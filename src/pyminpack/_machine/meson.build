machine_dep = declare_dependency(sources: files('program.c'), include_directories: '.')
