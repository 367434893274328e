"""Short-term traffic forecasts and route guidance for every road.

The public names are those in `__init__.pyi`. Each is imported when first used, so that the
command line starts at once.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
