"""Compiling a program for this processor, and keeping the machine code in memory and on disk."""

import ctypes
import hashlib
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from qhawkes.numerics.common import store
from qhawkes.numerics.common.compiling import source_digest
from qhawkes.numerics.simulation.process.code.leg import ARRAYS, NAME, WORDS, write_leg
from qhawkes.numerics.simulation.process.program import Program

_KEPT_IN_MEMORY = 256
_OPTIMISATION = 2
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * len(ARRAYS), *[ctypes.c_int64] * len(WORDS))
_COMPILING = threading.Lock()  # threads that need the same code wait for the first


def _processor() -> tuple[str, str]:
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list the features on every system
        return llvm.get_host_cpu_name(), ""


def _target() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    # These are the settings of numba's own compiler, on every system that it supports.
    placement = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(
        cpu=name, features=features, opt=_OPTIMISATION, reloc=placement, codemodel="jitdefault", jit=True
    )


def machine_code(text: str) -> bytes:
    """Optimise and compile LLVM text. No operation is reordered, so a path has the same bits on any number of lanes."""
    target, module = _target(), llvm.parse_assembly(text)
    module.triple, module.data_layout = llvm.get_process_triple(), str(target.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=_OPTIMISATION)
    options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
    passes = llvm.create_pass_builder(target, options)
    passes.getModulePassManager().run(module, passes)
    return target.emit_object(module)


def link(code: bytes, name: str, signature: Any) -> Callable[..., int]:
    """Return a function of some machine code. A call releases Python's lock."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    function = signature(engine.get_function_address(name))
    function.owner = engine  # the code lives as long as its engine does
    return function


def stored_function(identity: object, text: Callable[[], str], name: str, signature: Any) -> Callable[..., int]:
    """Return a function from the store, or compile its LLVM `text`. The repr of `identity` must determine that text."""
    machine = llvmlite.__version__, llvm.get_process_triple(), _processor()
    key = hashlib.sha256(repr((identity, machine)).encode()).hexdigest()
    code = store.read(key)
    if code is None:
        code = machine_code(text())
        store.write(key, code)
    return link(code, name, signature)


@lru_cache(maxsize=_KEPT_IN_MEMORY)
def _load(program: Program, lanes: int) -> Callable[..., int]:
    identity = program, lanes, source_digest(__file__)
    return stored_function(identity, lambda: write_leg(program, lanes), NAME, _SIGNATURE)


def compiled_leg(program: Program, lanes: int) -> Callable[..., int]:
    """Return the function that `leg` describes."""
    with _COMPILING:
        return _load(program, lanes)
