"""Replays that begin on a spare thread before a report asks for them.

The baseline can be replayed during the search, and the pulse while its rival is sought. Only small
states go ahead in this way, in representations of their own, since SciPy may reorder a sparse
matrix while another thread reads it. A large one waits until it is asked for, and then has all the
threads and the memory to itself.
"""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext

from ergopulse._analysis.replay import Replay, Request
from ergopulse._pulses.pulse import Pulse
from ergopulse._representations.common.representation import Representation
from ergopulse._runtime.messages import Messages
from ergopulse._runtime.threads import in_background, wait_for
from ergopulse._simulation.simulator import Simulator, TruncatedModel

_SMALL_BYTES = 2**27
# Work that is over this soon is mostly Python, which a second thread only slows.
_DELAY_SECONDS = 0.2


class _EarlySimulator(Simulator):
    """Its threads go by the state's size and not by the moment, as they change the round-off."""

    def __init__(self, main: Simulator) -> None:
        super().__init__(main.threads // 2, times=main.times)
        self._main, self.is_asked_for = main, threading.Event()

    def representation(self, truncated: TruncatedModel, *, stored: bool = False) -> Representation:
        if truncated.size(stored=stored).memory > _SMALL_BYTES:
            wait_for(self.is_asked_for)  # from then on, the main simulator is idle
            self.threads, self._built = self._main.threads, self._main._built
        return super().representation(truncated, stored=stored)

    def watching(self, truncated: TruncatedModel, pulse: Pulse) -> AbstractContextManager[None]:
        is_watched = self.is_asked_for.is_set()
        return self._main.watching(truncated, pulse) if is_watched else nullcontext()


class EarlyReplays(ExitStack):
    """Replays that were begun and never taken are stopped on leaving the context."""

    def __init__(self, simulator: Simulator) -> None:
        super().__init__()
        self._simulator = simulator
        self._begun: dict[Request, tuple[Callable[[], Replay], Messages, threading.Event]] = {}

    def begin(self, request: Request) -> None:
        if self._simulator.threads == 1 or request in self._begun:
            return
        simulator, messages = _EarlySimulator(self._simulator), Messages()

        def replay() -> Replay:
            simulator.is_asked_for.wait(_DELAY_SECONDS)
            return request.replay(simulator, messages)

        outcome = self.enter_context(in_background(replay))
        self._begun[request] = outcome, messages, simulator.is_asked_for

    def take(self, request: Request, messages: Messages) -> Replay:
        """One that has not begun is made now."""
        if request not in self._begun:
            return request.replay(self._simulator, messages)
        outcome, told, is_asked_for = self._begun.pop(request)
        is_asked_for.set()
        replay = outcome()
        messages.notes += told.notes
        messages.warnings += told.warnings
        return replay
