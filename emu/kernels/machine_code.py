"""Functions compiled straight from LLVM's text, and calls to them from numba kernels."""

from functools import cache, lru_cache
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.extending import intrinsic

ARGUMENTS = 7


class Function:
    """The function `run` of a module. Its `address` is valid while this object lives."""

    def __init__(self, source: str) -> None:
        target, name, features = _host()
        machine = target.create_target_machine(cpu=name, features=features, opt=2, jit=True)
        module = binding.parse_assembly(source)
        module.triple, module.data_layout = target.triple, str(machine.target_data)
        module.verify()
        passes = binding.create_new_module_pass_manager()
        passes.add_instruction_combine_pass()
        passes.run(module, binding.create_pass_builder(machine, binding.PipelineTuningOptions()))
        self._engine = binding.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("run")

    @staticmethod
    @lru_cache(maxsize=512)
    def of(source: str) -> "Function":
        return Function(source)


@cache
def _host() -> tuple[Any, str, str]:
    """The CPU that numba compiles for."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    if config.CPU_NAME is not None:
        return target, config.CPU_NAME, config.CPU_FEATURES or ""
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return target, binding.get_host_cpu_name(), features


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call a `Function` by its address, with a tuple of integers. The first is a pointer."""
    if len(arguments) != ARGUMENTS:
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        values = [
            context.cast(builder, builder.extract_value(args[1], place), kind, types.int64)
            for place, kind in enumerate(arguments)
        ]
        shape = ir.FunctionType(word, [word] * ARGUMENTS)
        return builder.call(builder.inttoptr(args[0], shape.as_pointer()), values)

    return types.int64(types.int64, arguments), emit
