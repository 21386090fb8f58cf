"""How safe a code keeps data: fatal patterns, Markov chains, placement formulas and simulators.

`__init__.pyi` lists the public names. They load on first use, as their libraries are slow to load.
"""

import lazy_loader

import codes  # noqa: F401 - It finds a place for numba's cache, which must be known first.

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
