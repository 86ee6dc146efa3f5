"""numba's compiler, less the work that our kernels do not need. The arithmetic is unchanged.

numba turns every function into optimised machine code, and then does so again within each caller,
however deep. Here the parts stay as LLVM's input, and are optimised once, within their kernel.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from zlib import crc32

from llvmlite import binding, ir
from numba.core import codegen, compiler, config, types
from numba.core.targetconfig import ConfigStack

# Passes for what kernels hardly use: `with`, closures, comprehensions, `literally`, fusing array
# expressions, and branches that have types only for some arguments.
_NEEDLESS = {
    "DeadBranchPrune", "FindLiterallyCalls", "InlineClosureLikes", "InlineOverloads",
    "LiteralPropagationSubPipelinePass", "LiteralUnroll", "MakeFunctionToJitFunction",
    "NopythonRewrites", "RewriteDynamicRaises", "RewriteSemanticConstants", "WithLifting",
}  # fmt: skip
_WRAPPER, _ENVIRONMENT = "_ZN7cpython", "_ZN08NumbaEnv"  # how numba's names for these begin
_LONG = 700  # instructions. LLVM's time grows faster than a function's length.


class _Library(codegen.JITCodeLibrary):
    """The code of one function. It becomes machine code only if Python can call it."""

    _final_module: binding.ModuleRef
    _linking_libraries: list[Any]

    def __init__(self, *arguments: object) -> None:
        super().__init__(*arguments)
        self.defined: list[str] = []

    def add_ir_module(self, module: ir.Module) -> None:
        for function in module.functions:
            length = sum(len(block.instructions) for block in function.blocks)
            if length > 0:
                self.defined.append(function.name)
            if length > _LONG and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
            if function.name.startswith(_WRAPPER):  # long, and run only once a call
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: binding.ModuleRef) -> None:
        """Only the passes that shrink the code most, before callers copy it."""
        module.data_layout = self._codegen._data_layout
        if hasattr(self._codegen, "_pass_builder"):  # from numba 0.62
            passes = binding.create_new_module_pass_manager()
            passes.add_sroa_pass()
            passes.add_instruction_combine_pass()
            passes.run(module, self._codegen._pass_builder())

    def finalize(self) -> None:
        if any(name.startswith(_WRAPPER) for name in self.defined):
            super().finalize()
            return
        self._shared_module = module = self._final_module
        # numba writes to a variable of each function, so that much must be in memory.
        kept = [str(x) for x in module.global_variables if x.name.startswith(_ENVIRONMENT)]
        for library in dict.fromkeys(self._linking_libraries):
            module.link_in(library._get_module_for_linking(), preserve=True)
        for function in map(module.get_function, self.defined):
            if function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"  # a kernel may get it from several callers
        empty = str(self._codegen._create_empty_module(self.name))
        self._final_module = binding.parse_assembly("\n".join([empty, *kept]))
        self._finalize_final_module()

    def _optimize_final_module(self) -> None:
        """LLVM may change how a part is called, say by dropping unused arguments.

        So the kernel's copy gets a name of its own: the loader binds later code to any earlier
        function of the same name, even an internal one.
        """
        own = crc32(" ".join(self.defined).encode())
        for function in self._final_module.functions:
            if not function.is_declaration and function.name not in self.defined:
                function.name, function.linkage = f"{function.name}.{own:08x}", "internal"
        super()._optimize_final_module()


_TYPED_CALLS: dict[object, tuple[Any, object]] = {}
_type_call: Callable[..., Any] = types.Function.get_call_type


def _type_call_once(function: Any, context: object, arguments: Any, keywords: Any) -> Any:
    """For each `+` or `[]`, numba would try all meanings anew: for strings, lists and so on."""
    meanings = function._impl_keys  # where numba notes what to compile for a signature
    if keywords or type(function) is not types.Function:
        return _type_call(function, context, arguments, keywords)
    flags = ConfigStack.top_or_none()
    key = function, tuple(arguments), flags and (flags.nrt, bool(flags.fastmath))
    if key not in _TYPED_CALLS:
        signature = _type_call(function, context, arguments, keywords)
        _TYPED_CALLS[key] = signature, meanings[signature.args]
    signature, meaning = _TYPED_CALLS[key]
    meanings[signature.args] = meaning
    return signature


@contextmanager
def _replaced(owner: object, name: str, value: object) -> Iterator[None]:
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


class _RolledLibrary(_Library):
    """Its loops are not unrolled, which halves LLVM's time where they are many."""

    def _optimize_final_module(self) -> None:
        if not hasattr(self._codegen, "_pass_builder"):
            return super()._optimize_final_module()

        def builder(opt: int = config.OPT, loop_vectorize: bool = True, **_: object) -> Any:
            tuning = binding.create_pipeline_tuning_options(opt)
            tuning.loop_vectorization, tuning.slp_vectorization = loop_vectorize, False
            tuning.loop_unrolling = tuning.loop_interleaving = False
            return binding.create_pass_builder(self._codegen._tm, tuning)

        with _replaced(self._codegen, "_pass_builder", builder):
            return super()._optimize_final_module()


class QuickCompiler(compiler.CompilerBase):
    library = _Library

    def define_pipelines(self) -> list[object]:
        """numba goes on to the second, with all passes, if the first fails."""
        build = compiler.DefaultPassBuilder.define_nopython_pipeline
        short = build(self.state)
        short.passes = [x for x in short.passes if x[0].__name__ not in _NEEDLESS]
        flags = self.state.flags
        checked = flags.boundscheck or flags.debuginfo or config.BOUNDSCHECK
        if not (flags.nrt or checked or self.state.func_id.is_generator):
            from .lowering import shortened  # not before, as a later numba may lack what it uses

            short.passes = shortened(short.passes)
        short.finalize()
        return [short, build(self.state)]

    def compile_extra(self, function: Callable[..., Any]) -> object:
        """numba compiles under one lock, so a host's own functions never meet our changes."""
        collecting = gc.isenabled()
        gc.disable()  # searching the compiler's objects takes a tenth of its time
        try:
            with (
                _replaced(self.state.targetctx.codegen(), "_library_class", self.library),
                _replaced(types.Function, "get_call_type", _type_call_once),
            ):
                # numba would raise the first pipeline's error, though the second succeeded.
                return super().compile_extra(function)._replace(typing_error=None)
        finally:
            if collecting:
                gc.enable()


class RolledCompiler(QuickCompiler):
    library = _RolledLibrary
