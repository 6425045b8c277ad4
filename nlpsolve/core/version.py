"""The release number, where every layer may read it."""

__version__ = "1.1.0"
BANNER = f"nlpsolve {__version__}"
