"""Built-in models, and the adapters for users' simulators."""

from .diffusion import diffusion
from .functions import exponential, gaussian, ishigami

__all__ = ["diffusion", "exponential", "gaussian", "ishigami"]
