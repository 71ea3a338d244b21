"""Stochastic loss reserving on JAX. The public names are listed in `__init__.pyi` and load on first use."""

import lazy_loader

from slr_jax.garbage import not_collecting as _not_collecting

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = _not_collecting()(_load)
