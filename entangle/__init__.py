"""An erasure-coded file store that can prove how safe its data is.

`__init__.pyi` lists the public names. They load on first use, so that a command loads only its own code.
"""

import lazy_loader

__version__ = "3.0.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
