"""Print the flags for compiling against the C and Fortran library.

cc program.c $(pyminpack config --cflags --libs)
gfortran program.f $(pyminpack config --libs)
"""

import argparse
import os
import shlex
import sys


def _installed(folder: str, name: str) -> str:
    # An editable install leaves the header among the sources and the library in the build
    # folder, so only files have a path: their folders in the package do not exist.
    from importlib.resources import files

    return os.path.abspath(str(files("pyminpack") / folder / name))


def library_path() -> str:
    """The shared library that has MINPACK's classic symbols."""
    return _installed("lib", "libpyminpack" + (".dylib" if sys.platform == "darwin" else ".so"))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cflags", action="store_true", help="flags that find minpack.h")
    parser.add_argument("--libs", action="store_true", help="flags for linking, with the run path")
    parser.add_argument("--library", action="store_true", help="the path of the shared library")
    parser.set_defaults(usage_error=parser.error)


def run(arguments: argparse.Namespace) -> int:
    words = []
    if arguments.cflags:
        words.append("-I" + os.path.dirname(_installed("include", "minpack.h")))
    if arguments.libs:
        folder = os.path.dirname(library_path())
        words += [f"-L{folder}", f"-Wl,-rpath,{folder}", "-lpyminpack", "-lm"]
    if bool(words) == arguments.library:
        arguments.usage_error("give --cflags, --libs or both, or else --library")
    print(library_path() if arguments.library else " ".join(map(_quoted, words)))
    return 0


def _quoted(word: str) -> str:
    """Quotes survive ``$(...)`` as part of the path, so they go only where nothing else works."""
    return shlex.quote(word) if any(character.isspace() for character in word) else word
