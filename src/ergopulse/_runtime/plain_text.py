"""Text that a notebook or a prompt shows as `print` would."""


class PlainText(str):
    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)
