"""Where the store meets the analysis: an array's status, experiments, cross-checks and the demo.

`__init__.pyi` lists the public names. They load on first use, so that `status` does not wait for the others.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
