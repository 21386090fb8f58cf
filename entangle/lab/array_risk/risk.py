"""Hand an array's exposures to the analysis, and say where its figures are only bounds."""

from analysis.fatal_sets.codewords import Codeword, drives_with_blocks
from analysis.fatal_sets.of_codewords import FatalSets
from entangle.health.health import Health, exposures_of

_PAST_LIMIT = (
    "Some stripe has lost more than its code allows, although no file is lost. "
    "As a bound, each of its other drives counts as fatal."
)
_CHAIN_RUNS_ON = "As a bound, a stripe with bad blocks gets no help from the rest of its open chain."


class ArrayRisk(FatalSets):
    """The risk to an array that has lost no file. `caveats` say why some sets counted as fatal may not be."""

    def __init__(self, health: Health) -> None:
        codewords = {each: Codeword(each.code, each.drives, each.erased) for each in exposures_of(health)}
        missing = {drive.name for drive in health.drives if drive.state in ("missing", "foreign")}
        super().__init__(codewords.values(), [drive.name for drive in health.drives], missing)
        in_use = drives_with_blocks(codewords.values())
        self.caveats: tuple[str, ...] = ()
        if self.has_undecodable:
            self.caveats = (_PAST_LIMIT,)
        elif any(each.is_chained and in_use & codewords[each].erased_drives for each in codewords):
            self.caveats = (_CHAIN_RUNS_ON,)
