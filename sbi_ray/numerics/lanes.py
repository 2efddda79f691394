"""A SIMD value for Numba: one number for each of `LANES` trajectories.

Kernels written with it read like scalar code and are vectorised by construction, which Numba's
loop vectoriser does not promise. LLVM maps the lanes to whatever registers the processor has.
A scalar operand takes the type of the lanes beside it; comparisons give a mask for `where`.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 32

Lanes: TypeAlias = Any
Emit: TypeAlias = Callable[..., Any]


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(name=f"Lanes({element})")


_MASK = _LanesType(types.boolean)
_ELEMENTS = {
    types.float32: (ir.FloatType(), "f32"),
    types.float64: (ir.DoubleType(), "f64"),
    types.uint32: (ir.IntType(32), "i32"),
    types.boolean: (ir.IntType(1), "i1"),
}


def _vector(element: Any) -> Any:
    return ir.VectorType(_ELEMENTS[element][0], LANES)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, _vector(lanes.element))


def _lanes_among(*operands: Any) -> Any:
    """The one lanes type among the operands; None if there is none or they disagree."""
    found = {operand for operand in operands if isinstance(operand, _LanesType)}
    return found.pop() if len(found) == 1 else None


def _broadcast(context: Any, builder: Any, value: Any, given: Any, lanes: Any) -> Any:
    if isinstance(given, _LanesType):
        return value
    empty = ir.Constant(_vector(lanes.element), ir.Undefined)
    scalar = context.cast(builder, value, given, lanes.element)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(_vector(types.uint32), None))


def _define(function: Any, arity: int, floats: Any, words: Any, mask: bool = False) -> None:
    """Teach Numba `function` on lanes, by how to emit it for floats and for words or masks."""

    def result(*operands: Any) -> Any:
        lanes = _lanes_among(*operands)
        return _MASK if lanes and mask else lanes

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _lanes_among(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        operands = [_broadcast(context, builder, value, given, lanes) for value, given in pairs]
        return (floats if isinstance(lanes.element, types.Float) else words)(builder, *operands)

    typer = (lambda a: result(a)) if arity == 1 else (lambda a, b: result(a, b))
    type_callable(function)(lambda _: typer)
    lower_builtin(function, *[_LanesType] * arity)(lower)
    if arity == 2:
        lower_builtin(function, _LanesType, types.Number)(lower)
        lower_builtin(function, types.Number, _LanesType)(lower)


def _comparison(symbol: str) -> tuple[Emit, Emit]:
    return (
        lambda builder, a, b: builder.fcmp_ordered(symbol, a, b),
        lambda builder, a, b: builder.icmp_unsigned(symbol, a, b),
    )


def _call_llvm(builder: Any, name: str, *operands: Any) -> Any:
    vector = operands[0].type
    suffix = next(short for element, short in _ELEMENTS.values() if element == vector.element)
    signature = ir.FunctionType(vector, [vector] * len(operands))
    function = cgutils.get_or_insert_function(
        builder.module, signature, f"llvm.{name}.v{LANES}{suffix}"
    )
    return builder.call(function, operands)


_IR = ir.IRBuilder
for _name, _floats, _words in [
    ("add", _IR.fadd, _IR.add),
    ("sub", _IR.fsub, _IR.sub),
    ("mul", _IR.fmul, _IR.mul),
    ("truediv", _IR.fdiv, None),
    ("and", None, _IR.and_),
    ("or", None, _IR.or_),
    ("xor", None, _IR.xor),
    ("lshift", None, _IR.shl),
    ("rshift", None, _IR.lshr),
]:
    _define(getattr(operator, f"__{_name}__"), 2, _floats, _words)
    _define(getattr(operator, f"__i{_name}__"), 2, _floats, _words)
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), 2, *_comparison(_symbol), mask=True)
_define(operator.neg, 1, _IR.fneg, _IR.neg)
_define(operator.invert, 1, _IR.not_, _IR.not_)


def _elementwise(lanes: Any, operands: tuple[Any, ...], emit: Emit) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_broadcast(context, builder, *pair, lanes) for pair in pairs))

    return (lanes(*operands), lower) if lanes else None


def _unary(name: str) -> Emit:
    def typed(_: Any, x: Any) -> Any:
        return _elementwise(x, (x,), lambda builder, value: _call_llvm(builder, name, value))

    typed.__name__ = name
    return _intrinsic(typed)


def _extreme(name: str, symbol: str) -> Emit:
    """Lane-wise minimum or maximum; a NaN in the first operand gives the second."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered(symbol, a, b), a, b)

    def typed(_: Any, a: Any, b: Any) -> Any:
        return _elementwise(_lanes_among(a, b), (a, b), emit)

    typed.__name__ = name
    return _intrinsic(typed)


def _conversion(element: Any) -> Emit:
    """Broadcast a scalar or convert lanes to `element`. Words must be below 2**31."""
    target, vector = _LanesType(element), _vector(element)

    def typed(_: Any, x: Any) -> Any:
        def emit(builder: Any, value: Any) -> Any:
            if value.type == vector:
                return value
            if x.element == types.boolean:
                return builder.select(value, vector([1] * LANES), vector(None))
            if x.element == types.uint32:
                return builder.sitofp(value, vector)
            return (builder.fpext if element == types.float64 else builder.fptrunc)(value, vector)

        return _elementwise(target, (x,), emit)

    typed.__name__ = f"to_{element}"
    return _intrinsic(typed)


_intrinsic: Callable[[Emit], Emit] = intrinsic
sqrt, floor, absolute = _unary("sqrt"), _unary("floor"), _unary("fabs")
minimum, maximum = _extreme("minimum", "<"), _extreme("maximum", ">")
f32, f64 = _conversion(types.float32), _conversion(types.float64)


@_intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, rounded once."""
    return _elementwise(
        _lanes_among(a, b, c), (a, b, c), lambda builder, *x: _call_llvm(builder, "fma", *x)
    )


@_intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    return _elementwise(_lanes_among(a, b), (mask, a, b), _IR.select)


@_intrinsic
def reinterpret(_: Any, x: Any) -> Any:
    """The bits of float32 lanes as words, or the other way round."""
    element = {types.float32: types.uint32, types.uint32: types.float32}[x.element]
    return _elementwise(
        _LanesType(element), (x,), lambda builder, value: builder.bitcast(value, _vector(element))
    )


@_intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packed = ir.IntType(LANES)
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], packed), packed(0))

    return types.boolean(mask), lower


@_intrinsic
def partners(_: Any, x: Any) -> Any:
    """The lanes with their two halves swapped."""
    order = _vector(types.uint32)([(lane + LANES // 2) % LANES for lane in range(LANES)])
    return _elementwise(x, (x,), lambda builder, value: builder.shuffle_vector(value, value, order))


def _folded(name: str, emit: Emit) -> Emit:
    """All the lanes as one number, folded half onto half: an order that no processor changes."""

    def typed(_: Any, x: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value, width = values[0], LANES
            while width := width // 2:
                positions = ir.VectorType(ir.IntType(32), width)
                halves = (
                    builder.shuffle_vector(value, value, positions([*range(first, first + width)]))
                    for first in (0, width)
                )
                value = emit(builder, *halves)
            return builder.extract_element(value, ir.IntType(32)(0))

        return x.element(x), lower

    typed.__name__ = name
    return _intrinsic(typed)


total = _folded("total", _IR.fadd)
highest = _folded("highest", lambda ir_, a, b: ir_.select(ir_.fcmp_ordered(">", a, b), a, b))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    item = cgutils.get_item_pointer(context, builder, kind, array, values[1:3])
    return builder.bitcast(item, _vector(kind.dtype).as_pointer())


@_intrinsic
def load(_: Any, array: Any, row: Any, start: Any) -> Any:
    """array[row, start : start + LANES] of a C-contiguous array. Bounds are not checked."""

    def lower(*arguments: Any) -> Any:
        return arguments[1].load(_address(*arguments), align=4, typ=_vector(array.dtype))

    if array.ndim == 2 and array.layout == "C":
        return _LanesType(array.dtype)(array, types.intp, types.intp), lower
    return None


@_intrinsic
def store(_: Any, array: Any, row: Any, start: Any, value: Any) -> Any:
    """The inverse of `load`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[3], _address(context, builder, signature, values), align=4)

    if array.ndim == 2 and array.layout == "C" and value == _LanesType(array.dtype):
        return types.none(array, types.intp, types.intp, value), lower
    return None


@_intrinsic
def stack_array(_: Any, rows: Any, columns: Any) -> Any:
    """Float32 scratch of a constant shape, which LLVM is free to keep in registers."""
    kind = types.Array(types.float32, 2, "C")

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        height, width = rows.literal_value, columns.literal_value
        room = ir.ArrayType(_vector(types.float32), height * width // LANES)
        data = builder.bitcast(cgutils.alloca_once(builder, room), ir.FloatType().as_pointer())
        array, size = context.make_array(kind)(context, builder), cgutils.intp_t
        shape, strides = [size(height), size(width)], [size(4 * width), size(4)]
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=size(4), meminfo=None
        )
        return array._getvalue()

    if isinstance(rows, types.IntegerLiteral) and isinstance(columns, types.IntegerLiteral):
        return kind(rows, columns), lower
    return None
