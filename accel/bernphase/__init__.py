"""Bernstein phase-type approximation: Markov chains that stand in for general distributions.

The names listed in `__all__` are the public interface. So is `bernphase.plot`; other submodules are private.
Examples take `import bernphase as bp` and `import numpy as np` as given.
"""

import lazy_loader

# Each name in __init__.pyi is imported on first use, so that `bernphase --help` does not wait for Numba and SciPy.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("plot", "__version__")]
