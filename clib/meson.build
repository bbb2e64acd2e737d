# The C and Fortran library with MINPACK's classic symbols.
