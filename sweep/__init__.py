"""Predict which faults a GNSS carrier-phase model can detect, anywhere and at any time.

The names in `__all__` are the public API; the subpackages are not. Each is imported on first use,
which keeps the command line quick to start. Each function is wrapped in a check of its arguments.
"""

import lazy_loader

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib import metadata

        return metadata.version("gnss-sweep")
    value = _load(name)
    if not isinstance(value, type):
        from sweep.inputs.arguments import checked

        value = checked(value)
        value.__module__ = __name__  # This is where pickle will look for it.
    globals()[name] = value
    return value
