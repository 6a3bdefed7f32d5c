"""Letting Python handle a signal, such as Ctrl-C, in the middle of a kernel.

Signal handlers run only between Python's own instructions. So a kernel meters its work, and calls
into Python after every so much. The pause touches no number, so results do not depend on it.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ergopulse._propagation.compiler.instructions import emit_is_set
from ergopulse._propagation.compiler.numba_internals import optional
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.threads import heed_stop

# A unit is about one multiplication of numbers or vectors, so this takes 0.03 to 0.5 s. Pausing
# more often would cost time, since a busy thread takes 5 ms to hand over the interpreter.
_WORK_BETWEEN_PAUSES = 2**27


def new_meter() -> Array:
    """The work left until the next pause. Each thread needs its own."""
    return np.array([_WORK_BETWEEN_PAUSES], dtype=np.int64)


@intrinsic  # type: ignore[untyped-decorator]
def spend(typing_context: Any, meter: Any, work: Any) -> Any:
    """Count work and pause if it is due. What a signal handler raises ends the kernel."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = context.make_array(signature.args[0])(context, builder, args[0]).data
        left = builder.sub(builder.load(place), args[1])
        builder.store(left, place)
        with builder.if_then(builder.icmp_signed("<", left, left.type(0)), likely=False):
            builder.store(left.type(_WORK_BETWEEN_PAUSES), place)
            _emit_pause(context, builder)

    return types.none(meter, types.int64), emit


def _emit_pause(context: Any, builder: Any) -> None:
    """Call `heed_stop`. In the main thread, entering any Python function runs the handlers."""
    start, pause, end = builder.block, builder.append_basic_block(), builder.append_basic_block()
    blocks = builder.function.blocks
    count, following = len(blocks), end
    builder.position_at_end(pause)
    with optional("hear Ctrl-C before a propagation ends"):
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        function = python.unserialize(python.serialize_object(heed_stop))
        with builder.if_then(emit_is_set(builder, function)):
            python.decref(python.call_function_objargs(function, ()))
            python.decref(function)
        has_raised = emit_is_set(builder, python.err_occurred())
        python.gil_release(lock)
        with builder.if_then(has_raised):
            context.call_conv.return_exc(builder)
        builder.branch(end)
        following = pause
    if following is end:  # the half of a pause that was written must not stay in the kernel
        del blocks[count:]
        blocks.remove(pause)
    builder.position_at_end(start)
    builder.branch(following)
    builder.position_at_end(end)
