"""Compiling functions with LLVM, for the processor that Numba would, with a cache on disk."""

import os
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from hashlib import sha256
from pathlib import Path
from uuid import uuid4

import llvmlite.binding as llvm
import numba
import pytensor
from numba.core.codegen import get_host_cpu_features

from pymc_liebscher.compiler.vector import Writer


class Library:
    """Compiled functions. Their addresses are valid for as long as this object lives."""

    def __init__(self, functions: Mapping[str, Writer], more_source: str = "") -> None:
        declarations = {line for writer in functions.values() for line in writer.declarations}
        definitions = [writer.definition(name) for name, writer in functions.items()]
        source = "\n".join([*sorted(declarations), *definitions, more_source])

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        cpu, features = numba.config.CPU_NAME or llvm.get_host_cpu_name(), _features()
        target = llvm.Target.from_triple(llvm.get_process_triple())
        reloc = "static" if target.name.startswith("x86") else "default"
        key = repr((source, target.triple, cpu, features, llvm.llvm_version_info))
        path = pytensor.config.base_compiledir / "liebscher" / sha256(key.encode()).hexdigest()
        processor = target.create_target_machine(cpu, features, opt=2, reloc=reloc, jit=True)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(source), processor)
        self._engine.set_object_cache(partial(_save, path), partial(_load, path))
        self._engine.finalize_object()

    def address(self, name: str) -> int:
        return self._engine.get_function_address(name)


def register_lanes() -> int:
    """Return the number of doubles in one of the processor's vector registers."""
    return 8 if "+avx512f" in _features() else 4


def _features() -> str:
    features = numba.config.CPU_FEATURES
    return get_host_cpu_features() if features is None else features


def _save(path: Path, module: llvm.ModuleRef, code: bytes) -> None:
    with suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        (draft := path.with_name(uuid4().hex)).write_bytes(sha256(code).digest() + code)
        os.replace(draft, path)


def _load(path: Path, module: llvm.ModuleRef) -> bytes | None:
    with suppress(OSError):
        stored = path.read_bytes()
        checksum, code = stored[:32], stored[32:]
        if sha256(code).digest() == checksum:
            return code
    return None
