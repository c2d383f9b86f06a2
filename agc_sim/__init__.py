"""Schedule N-1 secure reserves under wind uncertainty, and replay outages through the AGC.

``__init__.pyi`` lists the public names. They load on first use, so that the command starts at once.
"""

import lazy_loader

from agc_sim._hiding import require_own_packages

require_own_packages()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
