"""LLVM: from the text of a module to machine code, and from that to a function that Python can call."""

import ctypes
import functools
import os
import sys
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from gridsync.base.errors import InputError

_LEVELS = {
    "x86-64": "+sse2",
    "x86-64-v2": "+sse4.2 +popcnt",
    "x86-64-v3": "+avx2 +fma +bmi2",
    "x86-64-v4": "+avx512f +avx512bw +avx512dq +avx512vl",
}
_ENTRY = ctypes.CFUNCTYPE(
    None, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64
)


@functools.cache
def target() -> tuple[str, str, str, str]:
    """All that machine code depends on: the version of llvmlite, the system, the processor, its features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    for name in ("PyMem_RawMalloc", "PyMem_RawFree"):
        llvm.add_symbol(name, ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value)
    if sys.platform == "win32":  # a process there has several C libraries, and this one is Python's
        for name in ("sin", "cos", "tan", "asin", "atan2", "exp", "log", "pow", "hypot", "rint"):
            llvm.add_symbol(name, ctypes.cast(getattr(ctypes.CDLL("ucrtbase"), name), ctypes.c_void_p).value)
    system = llvm.get_process_triple()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # some systems do not tell
        features = ""
    if not (level := os.environ.get("GRIDSYNC_CPU")):
        return llvmlite.__version__, system, llvm.get_host_cpu_name(), features
    possible = [own for own, needs in _LEVELS.items() if set(needs.split()) <= set(features.split(","))]
    if level not in possible:
        choice = f", or give one of {', '.join(possible)}" * bool(possible)
        raise InputError(f"GRIDSYNC_CPU is {level!r}, which this processor cannot run. Unset it{choice}.")
    return llvmlite.__version__, system, level, ""


def _machine() -> Any:
    _, system, processor, features = target()
    return llvm.Target.from_triple(system).create_target_machine(
        processor, features, opt=2, reloc="static" if system.startswith("x86") else "default", jit=True
    )


def object_code(text: str) -> bytes:
    machine, module = _machine(), llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = options.slp_vectorization = True
    options.loop_unrolling = options.loop_interleaving = False  # they cost more time than they save
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module)


def loaded(code: bytes) -> Any:
    """The entry of some object code. It runs without the interpreter's lock."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    entry: Any = _ENTRY(engine.get_function_address("entry"))
    entry.engine = engine  # which owns the memory of the code
    return entry
