"""Find the pulse that charges a quantum battery best.

The names in `__init__.pyi` load on first use, so that importing the package does not load Numba or
Matplotlib.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
