"""The papers' equations as short pure JAX functions. The estimators are composed of them.

Lower case is logs: output q, price p, revenue r and variable cost vc.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
