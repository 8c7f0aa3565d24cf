"""Which faults a GNSS carrier-phase model can detect, anywhere and at any time.

The names in `__all__` are the public API; the subpackages are not. Each is imported on first use,
which keeps the command line quick to start.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
