"""Compiling programs once for each shape, with settings that suit them."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from itertools import starmap
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, make_single_device_sharding
from jax.stages import Compiled, Lowered, Traced
from jaxtyping import PyTree

from jaxmarkup.batch import devices, mapping, memory, program_cache

Options = dict[str, Any]  # XLA takes numbers too, which JAX's type leaves out

# On programs of many small operations these halve the compilation time, at the same running time.
_CPU_OPTIONS: Options = {
    "xla_backend_optimization_level": 1,
    # JAX 0.12 has lost the emitters that this chooses, and has no option that compiles as fast.
    "xla_cpu_use_fusion_emitters": False,
    # The library's matrix products are the faster, but its sums are slow along short axes.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # And this halves the working memory of inference.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
# Unoptimised code compiles in a third of that time again, and runs two to five times slower.
_BRIEF_OPTIONS = {
    **_CPU_OPTIONS,
    "xla_backend_optimization_level": 0,
    "xla_cpu_parallel_codegen_split_count": 1,
    # The last two would make three kernels of each long sum, and share kernels among threads.
    "xla_disable_hlo_passes": (
        "while-loop-invariant-code-motion,tree_reduction_rewriter,cpu-parallel-task-assigner"
    ),
}
# Chunks of a few thousand rows run side by side, and only lose by handing work to other threads.
_ONE_CORE_OPTIONS = {
    **_CPU_OPTIONS,
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_copy_insertion_use_region_analysis": True,  # fewer copies in a solver's loop
}
_OPTIONS = {
    "usual": _CPU_OPTIONS,
    "brief": _BRIEF_OPTIONS,
    "one core": _ONE_CORE_OPTIONS,
    # Some of our matrix products fail to compile with Triton, and cuBLAS has them all.
    "gpu": {"xla_gpu_enable_triton_gemm": False},
}
# Executables hold memory maps, of which a process may have only so many.
_KEPT = 24

_compilers = ThreadPoolExecutor(4, thread_name_prefix="jaxmarkup-compile")


@cache
def options_for(kind: str) -> Options:
    """The options that this release of XLA knows: it renames and retires them freely."""
    wanted = _OPTIONS[kind]
    if _are_known(wanted):
        return wanted
    return {name: value for name, value in wanted.items() if _are_known({name: value})}


def _are_known(options: Options) -> bool:
    try:
        jax.jit(lambda: 0).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True


class _Form(NamedTuple):
    kind: str  # of a CPU's options
    grouped: bool
    limit: int = mapping.LIMITS[0]


class _Build(NamedTuple):
    executable: Future[Compiled]
    outputs: PyTree  # their shapes
    placement: PyTree  # of the arguments; None on the default device, where they are already


class Program:
    """A function compiled in double precision for the current devices. Keywords are static.

    `split` is the position of an argument whose leading axis, like every output's, counts
    independent draws; it is spread over the devices. Other programs run on the first device.
    With `groups` above one, those go side by side: each output, and each argument that is not
    `common` to them, has an axis for the groups, which comes first or after that of the draws.
    A program over draws or groups is refused if it needs more memory than its chunk may take.

    A call with `brief=True` says that the work is too short to repay optimising the code, and
    one with `one_core=True` that its operations are too small to share among cores.
    """

    def __init__(
        self,
        function: Callable[..., PyTree],
        split: int | None = None,
        common: tuple[int, ...] = (),
    ) -> None:
        self.function, self.split, self.common = function, split, common
        self.compilations = 0
        self._built: OrderedDict[Hashable, _Build] = OrderedDict()
        self._lock = threading.Lock()

    def __call__(
        self,
        *arguments: PyTree,
        groups: int = 1,
        brief: bool = False,
        one_core: bool = False,
        **static: object,
    ) -> PyTree:
        with jax.enable_x64(True):
            for limit in mapping.LIMITS:
                form = _Form(_kind(brief, one_core), groups > 1, limit)
                build = self._build(arguments, static, form)
                executable = build.executable.result()
                if self.split is not None or groups > 1:
                    memory.require_room(executable)
                if not devices.on_accelerator() or memory.excess(executable) <= 1:
                    break
            if build.placement is not None:
                arguments = jax.device_put(arguments, build.placement)
            return executable(*arguments)

    def output_shapes(
        self, *arguments: PyTree, groups: int = 1, brief: bool = False, **static: object
    ) -> PyTree:
        """Without running it, and so the arguments may be shapes too.

        XLA goes on compiling without Python's lock, so the next program can be traced meanwhile.
        """
        with jax.enable_x64(True):
            return self._build(arguments, static, _Form(_kind(brief), groups > 1)).outputs

    def bound(
        self, n_arguments: int, static: dict[str, object], grouped: bool
    ) -> Callable[..., PyTree]:
        """What each device runs."""
        function = partial(self.function, **static)
        if not grouped:
            return function
        axes = tuple(
            None if place in self.common else int(place == self.split)
            for place in range(n_arguments)
        )
        return jax.vmap(function, axes, int(self.split is not None))

    def _build(self, arguments: PyTree, static: dict[str, object], form: _Form) -> _Build:
        leaves, structure = jax.tree.flatten(arguments)
        types = [leaf if hasattr(leaf, "dtype") else jax.typeof(leaf) for leaf in leaves]
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in types)
        chosen = devices.current()[: 1 if self.split is None else None]
        settings = tuple(sorted(static.items())), form, devices.on_accelerator()
        key = structure, shapes, settings, chosen
        with self._lock:
            if (build := self._built.pop(key, None)) is None:
                sizes = [(shape, str(dtype)) for shape, dtype in shapes]
                path = program_cache.locate((self.function, structure, sizes, settings), chosen)
                abstract = jax.tree.unflatten(structure, starmap(jax.ShapeDtypeStruct, shapes))
                with mapping.limited(form.limit):
                    build = self._start(abstract, static, form, chosen, path)
            self._built[key] = build
            if len(self._built) > _KEPT:
                self._built.popitem(last=False)
            return build

    def _start(
        self,
        arguments: PyTree,
        static: dict[str, object],
        form: _Form,
        chosen: tuple[jax.Device, ...],
        path: Path | None,
    ) -> _Build:
        function = self.bound(len(arguments), static, form.grouped)
        placement: PyTree = make_single_device_sharding(chosen[0])
        if len(chosen) > 1:
            mesh, spread = Mesh(np.array(chosen), ("draws",)), PartitionSpec("draws")
            parts = tuple(
                spread if place == self.split else PartitionSpec()
                for place in range(len(arguments))
            )
            # Each device runs its own loops, so that none waits for another's slowest draw.
            function = jax.shard_map(
                function, mesh=mesh, in_specs=parts, out_specs=spread, check_vma=False
            )
            placement = tuple(NamedSharding(mesh, part) for part in parts)
        moved = None if list(chosen) == jax.local_devices() and len(chosen) == 1 else placement
        entry = None if path is None else program_cache.read(path)
        if entry is not None and (executable := entry.executable(chosen)) is not None:
            return _Build(_compilers.submit(lambda: executable), entry.outputs, moved)
        self.compilations += 1
        lowered = _lower(jax.jit(function, in_shardings=placement).trace(*arguments))
        options = options_for(form.kind if chosen[0].platform == "cpu" else "gpu")
        return _Build(_compilers.submit(_compile, lowered, options, path), lowered.out_info, moved)


def _kind(brief: bool, one_core: bool = False) -> str:
    if brief:
        return "brief"
    return "one core" if one_core else "usual"


def _lower(traced: Traced) -> Lowered:
    """Apart, so that the tests can lower the same trace for CUDA too."""
    lowered: Lowered = traced.lower()
    return lowered


class _Hit(threading.local):
    """Whether JAX's own cache, which a user may have turned on, has served this thread."""

    seen = False

    def listen(self, event: str, **_: object) -> None:
        self.seen |= event == "/jax/compilation_cache/cache_hits"


_hit = _Hit()
jax.monitoring.register_event_listener(_hit.listen)


def _compile(lowered: Lowered, options: Options, path: Path | None) -> Compiled:
    _hit.seen = False
    with jax.enable_x64(True):
        executable = lowered.compile(options)
    # XLA writes out a program that it has loaded without its code, and says so only when it runs.
    if path is not None and not _hit.seen:
        program_cache.store(path, executable)
    return executable
