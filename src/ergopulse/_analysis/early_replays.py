"""Replays that begin on a spare thread before a report asks for them.

The baseline can be replayed during the search, and the pulse while its rival is sought. Only small
states go ahead in this way. A large one waits until it is asked for, and then has all the threads
and the memory to itself.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from ergopulse._analysis.replay import Replay, Role, replayed, replayed_baseline
from ergopulse._pulses.pulse import Pulse
from ergopulse._runtime.messages import Messages
from ergopulse._runtime.threads import in_background, wait_for
from ergopulse._setup.setup import Setup
from ergopulse._simulation.simulator import Simulator, TruncatedModel

_SMALL_BYTES = 2**27


class Request(NamedTuple):
    """For a replay of the `pulse`, or else of the baseline. The `subject` names it in warnings."""

    setup: Setup
    pulse: Pulse | None
    subject: str
    role: Role

    def replay(self, simulator: Simulator, messages: Messages) -> Replay:
        setup, pulse, subject, role = self
        if pulse is None:
            return replayed_baseline(simulator, setup, messages, subject, role=role)
        return replayed(simulator, setup, pulse, pulse.cost, messages, subject, role=role)


class EarlyReplays(ExitStack):
    """Those that were begun and never taken are stopped on leaving the context."""

    def __init__(self, simulator: Simulator) -> None:
        super().__init__()
        self._simulator = simulator
        self._begun: dict[Request, tuple[Callable[[], Replay], Messages, threading.Event]] = {}

    def begin(self, request: Request) -> None:
        threads = self._simulator.threads
        if threads == 1 or request in self._begun:
            return
        messages, is_asked_for = Messages(), threading.Event()

        @contextmanager
        def watch(model: TruncatedModel, pulse: Pulse) -> Iterator[None]:
            # The threads go by the size and not by the moment, since they change the round-off.
            if model.size().memory <= _SMALL_BYTES:
                simulator.threads = threads // 2
            else:
                wait_for(is_asked_for)
                simulator.threads = threads
            if is_asked_for.is_set():
                with self._simulator.watching(model, pulse):
                    yield
            else:
                yield

        simulator = Simulator(threads // 2, watch)
        outcome = self.enter_context(in_background(lambda: request.replay(simulator, messages)))
        self._begun[request] = outcome, messages, is_asked_for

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
