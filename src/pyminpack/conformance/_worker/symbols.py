"""Finding MINPACK's routines in a shared library, under the names that compilers give them."""

import ctypes
import os
import re
from pathlib import Path

from .signatures import ROUTINES

LOOKED_FOR = (
    "For each of the 23 routines it looked for functions named like lmder_, LMDER, "
    "__MODULE_MOD_lmder, MODULE_mp_lmder_ and _QMMODULEPlmder (Fortran, with any name for MODULE), "
    "and like lmder (cminpack's C interface)"
)
# A module's procedures, as gfortran, Intel's compilers and flang name them.
_IN_A_MODULE = re.compile(rb"(?<=\0)(?:__\w+_MOD_(\w+)|\w+_mp_(\w+)_|_QM\w+P([a-z0-9]+))(?=\0)")
_LINK_MAP, _SYMBOL_ENTRY, _DATA_OBJECT = 2, 1, 1


class SharedLibrary:
    def __init__(self, path: str) -> None:
        # ctypes itself would bind every symbol at once, and so refuse a half-finished port.
        self._loader = loader = ctypes.CDLL(None)
        loader.dlopen.restype = loader.dlsym.restype = ctypes.c_void_p
        loader.dlerror.restype = ctypes.c_char_p
        self._handle = ctypes.c_void_p(loader.dlopen(os.fsencode(path), os.RTLD_LAZY))
        if not self._handle:
            raise OSError(os.fsdecode(loader.dlerror()))
        self._path = path

    def interfaces(self) -> dict[str, dict[str, int]]:
        """For each interface that the library has, the address of each routine in it."""
        names = {
            "cminpack": [(name, name) for name in ROUTINES],
            "fortran": [
                *self._module_procedures(),
                *((name, name.upper()) for name in ROUTINES),
                *((name, f"{name}_") for name in ROUTINES),
            ],
        }
        found = {
            kind: {name: address for name, symbol in pairs if (address := self._function(symbol))}
            for kind, pairs in names.items()
        }
        return {kind: addresses for kind, addresses in found.items() if addresses}

    def _module_procedures(self) -> list[tuple[str, str]]:
        """The loader cannot list names, so they are read from the file."""
        path = self._path
        link_map = ctypes.POINTER(ctypes.c_char_p)()
        find = getattr(self._loader, "dlinfo", None)
        if find and find(self._handle, _LINK_MAP, ctypes.byref(link_map)) == 0:
            path = os.fsdecode(link_map[1])
        contents = Path(path).read_bytes() if os.path.isfile(path) else b""
        pairs = (
            (b"".join(filter(None, match.groups())).decode(), match[0].decode())
            for match in _IN_A_MODULE.finditer(contents)
        )
        return [(name, symbol) for name, symbol in pairs if name in ROUTINES]

    def _function(self, symbol: str) -> int | None:
        """None for data too: in fortran-lang's module, dpmpar is an array."""
        address: int | None = self._loader.dlsym(self._handle, symbol.encode())
        describe = getattr(self._loader, "dladdr1", None)
        if address and describe:
            details, entry = (ctypes.c_void_p * 4)(), ctypes.POINTER(ctypes.c_ubyte)()
            describe(ctypes.c_void_p(address), details, ctypes.byref(entry), _SYMBOL_ENTRY)
            if entry and entry[4] & 15 == _DATA_OBJECT:  # st_info of an Elf64_Sym
                return None
        return address
