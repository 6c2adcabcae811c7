"""Buy differentially private forecasts for a linear-quadratic controller.

``__init__.pyi`` lists the public names. Each loads on first use, so the commands start at once.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
