machine_dep = declare_dependency()
