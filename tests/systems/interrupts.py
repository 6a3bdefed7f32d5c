"""Interrupting a run from its progress, as Ctrl-C would."""


def interrupting(stage, times):
    """A listener that interrupts on hearing of this stage so many times."""
    heard = []

    def interrupt(progress):
        heard.append(progress.stage)
        if heard.count(stage) == times:
            raise KeyboardInterrupt

    return interrupt
