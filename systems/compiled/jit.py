"""How the kernel is compiled, once, and kept on disk."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from flowjump.blocks import arrays
from flowjump.systems import thresholds
from flowjump.systems.model import sliding

try:
    import numba
    from llvmlite import ir
    from numba.core import cgutils
    from numba.core.typing.templates import AttributeTemplate
    from numba.extending import (
        infer_getattr,
        intrinsic,
        lower_getattr_generic,
        models,
        register_model,
    )
except ImportError as error:
    raise ImportError(
        "compile=True needs numba. Install it with `pip install numba`, or install flowjump with "
        "its extra: `pip install '.[fast]'` in a clone."
    ) from error
# Older ones fail, or abort the process, as they compile the kernel.
if numba.version_info.short < (0, 62):
    raise ImportError(
        f"compile=True needs numba 0.62 or newer, but this is {numba.__version__}. Upgrade it with "
        "`pip install --upgrade numba`."
    )

F = TypeVar("F", bound=Callable[..., Any])

# The kernel allocates nothing, so it needs no reference counts, which would triple its time.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
_MODULES = (
    *("program", "jit", "interpreter", "tables", "lanes", "rates", "steps", "search", "switching"),
    *("agenda", "islands", "instants", "jumps", "kernel"),
)


def _digest() -> str:
    """Digest all that the kernel is made of. numba itself only watches the file of an entry."""
    here = Path(__file__).resolve().parent
    texts = [(here / f"{name}.py").read_bytes() for name in _MODULES]
    constants = [
        (name, value)
        for module in (thresholds, sliding, arrays)
        for name, value in vars(module).items()
        if name.isupper()
    ]
    return hashlib.sha256(b"".join([*texts, repr(constants).encode()])).hexdigest()


SOURCES = _digest()[:12]


_LIBRARIES: list[Any] = []


def _inner(function: F, inline: bool) -> F:
    compiled, types = numba.njit(function, forceinline=inline, **_INNER), numba.types
    template, context = compiled.get_call_template, compiled.targetctx

    def general(given: Any, options: Any) -> Any:
        # numba would compile it anew for each constant and each width of integer, ...
        plain = (types.int64 if isinstance(t, types.Integer) else types.unliteral(t) for t in given)
        found = template(tuple(plain), options)
        # ... and once more inside each of its callers, and theirs, which takes minutes.
        for made in compiled.overloads.values():
            if made.library not in _LIBRARIES:
                _LIBRARIES.append(made.library)
                context.remove_user_function(made.entry_point)
                context.insert_user_function(made.entry_point, made.fndesc, [made.library] * inline)
        return found

    compiled.get_call_template = general
    return cast(F, compiled)


def jit(function: F) -> F:
    """Compile a function that only other compiled functions call."""
    return _inner(function, inline=False)


def inlined(function: F) -> F:
    """The same, for one so small that calling it would cost more than it does."""
    return _inner(function, inline=True)


def expanded(function: F) -> F:
    """The same, for one that returns a view, which without reference counts no call can."""
    return cast(F, numba.njit(function, inline="always", **_INNER))


@intrinsic  # type: ignore[untyped-decorator]
def link(typing: Any) -> Any:
    """Put all inner functions into the entry that calls this, so that its cached code is whole."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # Callers first, since the linker drops what nothing refers to yet.
        context.add_linking_libs(_LIBRARIES[::-1])
        return context.get_dummy_value()

    return numba.void(), generate


def entry(function: F) -> F:
    """Compile a function that Python calls, and cache it wherever that can be written.

    It must call `link`.
    """
    function.__qualname__ += f"_{SOURCES}"
    try:
        compiled = numba.njit(function, cache=True, no_cfunc_wrapper=True, **_OPTIONS)
    except RuntimeError:
        compiled = numba.njit(function, **_OPTIONS)
    return cast(F, compiled)


class _Notice(numba.core.event.Listener):  # type: ignore[misc]
    """Says once that the kernel is being compiled, which numba does not do for a cached one."""

    said = False

    def on_start(self, event: Any) -> None:
        if not self.said and event.data["dispatcher"].py_func.__qualname__.endswith(SOURCES):
            self.said = True
            print(
                "flowjump is compiling its kernel. That takes up to a minute, and is done once.",
                file=sys.stderr,
            )

    def on_end(self, event: Any) -> None:
        pass


numba.core.event.register("numba:compile", _Notice())


@intrinsic  # type: ignore[untyped-decorator]
def call_address(typing: Any, address: Any, first: Any, second: Any) -> Any:
    """Call a C function of two integers. An address passed as a number keeps the cache valid."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 2)
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])
        return context.get_dummy_value()

    return numba.void(numba.int64, numba.int64, numba.int64), generate


WIDE = 4


@intrinsic  # type: ignore[untyped-decorator]
def add_scaled(
    typing: Any, target: Any, i: Any, source: Any, k: Any, column: Any, factor: Any, keep: Any
) -> Any:
    """``target[i, c] = keep * target[i, c] + factor * source[k, c]`` for `WIDE` columns from one.

    The compiler would first test at length whether the arrays overlap.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.VectorType(ir.DoubleType(), WIDE)

        def place(n: int) -> Any:
            array = context.make_array(signature.args[n])(context, builder, arguments[n])
            at = [arguments[n + 1], arguments[4]]
            entry = cgutils.get_item_pointer(context, builder, signature.args[n], array, at)
            return builder.bitcast(entry, kind.as_pointer())

        factors = ir.Constant(kind, None)
        for lane in range(WIDE):
            factors = builder.insert_element(factors, arguments[5], ir.IntType(32)(lane))
        term = builder.fmul(factors, builder.load(place(2), align=8))
        total = builder.fadd(builder.load(place(0), align=8), term)
        builder.store(builder.select(arguments[6], total, term), place(0), align=8)
        return context.get_dummy_value()

    whole = numba.int64
    return numba.void(target, whole, source, whole, whole, numba.float64, numba.boolean), generate


class _Reference(numba.types.Type):  # type: ignore[misc]
    """A named tuple behind a pointer. Passed by value, its arrays would be most of the code."""

    def __init__(self, fields: Any) -> None:
        self.fields = fields
        super().__init__(f"Reference({fields})")


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, manager.lookup(kind.fields).get_value_type().as_pointer())


@infer_getattr
class _ReferenceFields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return kind.fields[kind.fields.fields.index(name)]


@lower_getattr_generic(_Reference)  # type: ignore[untyped-decorator]
def _field(context: Any, builder: Any, kind: Any, pointer: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, kind.fields.fields.index(name)))


@intrinsic  # type: ignore[untyped-decorator]
def by_reference(typing: Any, fields: Any) -> Any:
    """Return a pointer to a named tuple, whose fields read as before."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Reference(fields)(fields), generate
