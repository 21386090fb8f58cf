"""`patterns`: a code's fatal sets, and which domains of some hardware hold one."""

import os
from dataclasses import replace
from pathlib import Path

import codes
from analysis.fatal_sets.codewords import Codeword, fatal_domains
from analysis.fatal_sets.plots import plot_patterns
from analysis.fatal_sets.summary import Patterns, summarize
from analysis.hardware.description import Hardware, as_hardware
from analysis.public import public
from analysis.risk.roles import by_role, roles_to_show
from analysis.runs import Progress, choose_seed, no_progress
from codes import Code


@public
def patterns(
    code: Code | str,
    max_failures: int = 4,
    *,
    engine: str = "auto",
    hardware: Hardware | str | os.PathLike[str] | None = None,
    seed: int | None = None,
    plot: str | os.PathLike[str] | None = None,
    progress: Progress = no_progress,
) -> Patterns:
    """Return the fatal sets of up to `max_failures` drives, or of all sizes if the code has fewer drives.

    `engine` is `counting` or `enumeration`, which refuse what is beyond their reach, or `auto`, which takes
    whichever reaches further and samples the rest. With `hardware`, the fatal domains are named too.
    """
    code = codes.parse(code)
    described, roles = by_role(code, as_hardware(hardware))
    found = summarize(code, max_failures, engine, choose_seed(seed), progress)
    domains = fatal_domains([Codeword(code, code.drives, frozenset())], described)
    if plot is not None:
        plot_patterns(code, found, Path(plot))
    return replace(found, fatal_domains=domains, roles=roles_to_show(code, roles))
