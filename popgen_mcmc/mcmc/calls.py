"""Calls from compiled code to functions that are chosen at run time.

Numba would compile a sampler anew for each function passed to it, and could cache none of them.
Passed by address, one cached copy of each sampler serves every density and every composition.
"""

from collections.abc import Callable
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic, is_jitted, overload
from numpy.typing import NDArray

from popgen_mcmc.jit import inline

Floats = NDArray[np.float64]
Function = Callable[..., Any]

_VECTOR = types.float64[::1]
GENERATOR = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")
_python_functions: WeakValueDictionary[int, Function] = WeakValueDictionary()


def _call(_: Any, address: Any, arguments: Any) -> Any:
    """Call the function at ``address``, which was compiled for exactly these argument types."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, tuple(arguments)
        prototype = convention.get_function_type(types.float64, kinds)
        pointer = builder.inttoptr(values[0], prototype.as_pointer())
        unpacked = cgutils.unpack_tuple(builder, values[1])
        status, answer = convention.call_function(builder, pointer, types.float64, kinds, unpacked)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return answer

    return types.float64(types.int64, arguments), generate


call: Function = intrinsic(_call)


def address_of(function: Any, *arguments: Any) -> int:
    """The address of a Numba function that takes these types and returns a float."""
    function.compile(arguments)
    compiled = function.overloads[arguments]
    if compiled.signature.return_type != types.float64:
        raise TypeError(f"{function.__name__} must return a float.")
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


class Callback(NamedTuple):
    """What compiled code needs to call ``function(x, out, data, rng) -> float``."""

    address: int
    data: Floats


@inline
def invoke(function: Callback, x: Floats, out: Floats, rng: np.random.Generator) -> float:
    return call(function.address, (x, out, function.data, rng))


def callback(function: Function, data: Floats | None = None) -> Callback:
    """The caller keeps ``function`` alive for as long as the callback is in use."""
    if not is_jitted(function):
        _python_functions[id(function)] = function
        function, data = _through_python, np.array([id(function)]).view(float)
    address = address_of(function, _VECTOR, _VECTOR, _VECTOR, GENERATOR)
    return Callback(address, np.zeros(1) if data is None else data)


def _call_python(x: Floats, out: Floats, key: int, rng: np.random.Generator) -> float:
    return float(_python_functions[key](x.copy(), out, None, rng))


@numba.njit
def _through_python(x: Floats, out: Floats, data: Floats, rng: np.random.Generator) -> float:
    key = data.view(np.int64)[0]
    with numba.objmode(answer="float64"):
        answer = _call_python(x, out, key, rng)
    return answer


def like(*parts: Function | None) -> Callable[[Function], Function]:
    """A decorator that compiles a function if all the users' functions that it calls are."""
    if all(part is None or is_jitted(part) for part in parts):
        return numba.njit
    return lambda function: function


_WRONG_SIZE = "A gradient, proposal or conditional returned the wrong number of values."
_NOT_ONE = "A log density must return one number."


def store(values: Any, out: Floats) -> None:
    """Copy what a user's function returned, a number or a sequence, into ``out``."""
    if np.size(values) != out.size:
        raise ValueError(_WRONG_SIZE)
    out[:] = values


@overload(store)
def _store(values, out):  # type: ignore[no-untyped-def]
    def number(values, out):  # type: ignore[no-untyped-def]
        if out.size != 1:
            raise ValueError(_WRONG_SIZE)
        out[0] = values

    def sequence(values, out):  # type: ignore[no-untyped-def]
        if len(values) != out.size:
            raise ValueError(_WRONG_SIZE)
        for i in range(out.size):
            out[i] = values[i]

    return number if isinstance(values, types.Number) else sequence


def scalar(value: Any) -> float:
    """What a user's density returned: a number, or an array of one."""
    if isinstance(value, float):
        return value
    if value is None or np.size(value) != 1:
        raise ValueError(_NOT_ONE)
    return float(np.ravel(value)[0])


@overload(scalar)
def _scalar(value):  # type: ignore[no-untyped-def]
    def only(value):  # type: ignore[no-untyped-def]
        if value.size != 1:
            raise ValueError(_NOT_ONE)
        return np.float64(value.item())

    return only if isinstance(value, types.Array) else lambda value: np.float64(value)
