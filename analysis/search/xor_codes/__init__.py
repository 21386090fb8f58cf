"""Search the XOR codes of one size for the safest, within a limit on repair reads."""

from analysis.search.xor_codes.result import Designs, RatedCode
from analysis.search.xor_codes.search import design

__all__ = ["Designs", "RatedCode", "design"]
