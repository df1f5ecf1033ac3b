"""The HTTP front behind `bpdecode serve`. Its routes are public; these Python names are not."""

from bpdecode.service._limits import Limits
from bpdecode.service._server import TOKEN_VARIABLE, serve

__all__ = ["TOKEN_VARIABLE", "Limits", "serve"]
