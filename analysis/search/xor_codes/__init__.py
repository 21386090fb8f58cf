"""Search the XOR codes of one size for the safest, within a limit on repair reads."""

from analysis.search.xor_codes.result import Design, Designs
from analysis.search.xor_codes.search import design

__all__ = ["Design", "Designs", "design"]
