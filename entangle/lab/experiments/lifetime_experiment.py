"""An experiment on years of failures and repairs: its rates, its limits and its notes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from analysis.errors import AnalysisError, Refused, require_positive
from analysis.hardware.assumptions import require_whole_speeds
from analysis.hardware.description import Hardware, as_hardware, rates_of, with_defaults
from analysis.quantities import HOURS_PER_YEAR
from analysis.risk.repair_times import timed
from analysis.risk.system import Mission
from analysis.runs import Progress
from entangle.lab.experiments.drive_names import DriveNames
from entangle.lab.experiments.lifetimes import fits_chain, mean_failures, run_lifetimes, units_of
from entangle.lab.experiments.result import Experiment, Outcome, as_predicted
from entangle.lab.experiments.trial_count import DEFAULT_TRIALS, check_trials, trial_counter

MAX_FAILURES = 10_000_000


@dataclass(frozen=True)
class LifetimeExperiment:
    """The options of `experiment` that go with `years`."""

    years: float
    mttf_hours: float | None = None
    afr: float | None = None
    mttr_hours: float | None = None
    trials: int | None = None

    def with_rates(self, hardware: Hardware | None) -> Hardware:
        """Return the hardware, with the rates given in place of its defaults."""
        if self.mttf_hours is not None and self.afr is not None:
            raise AnalysisError("give the drives' MTTF or their AFR, not both")
        if hardware is None and (self.mttr_hours is None or (self.mttf_hours is None and self.afr is None)):
            raise AnalysisError("lifetimes need the drives' MTTF or AFR and their MTTR, or a hardware file")
        given = {"years": self.years, "mttf": self.mttf_hours, "afr": self.afr, "mttr": self.mttr_hours}
        require_positive(**{name: value for name, value in given.items() if value is not None})
        afr = self.afr if self.mttf_hours is None else HOURS_PER_YEAR / self.mttf_hours
        if afr is not None and self.mttr_hours is not None:
            Mission(HOURS_PER_YEAR / afr, self.mttr_hours, self.years)  # It refuses times that cannot be.
        described = with_defaults(as_hardware(hardware), afr=afr, mttr_hours=self.mttr_hours)
        require_whole_speeds(described)
        return described

    def run(self, names: Sequence[DriveNames], seed: int, progress: Progress) -> Experiment:
        """Run every code's histories."""
        check_trials(self.trials)
        years, hours, trials = self.years, self.years * HOURS_PER_YEAR, self.trials or DEFAULT_TRIALS
        count = trial_counter(progress, trials * len(names))
        failures = trials * sum(mean_failures(units_of(each.code, each.hardware), hours) for each in names)
        if failures > MAX_FAILURES:
            raise Refused(
                f"these histories have some {failures:.2g} failures to rebuild, and an experiment has at "
                f"most {MAX_FAILURES:,}; ask for fewer years or trials"
            )
        results = tuple(run_lifetimes(each.code, each.hardware, years, trials, seed, count) for each in names)
        agree, notes = as_predicted(results) and all(map(fits_chain, results)), tuple(_notes(names, results))
        return Experiment(results, agree, "fail", False, seed, "lifetimes", hours=hours, notes=notes)


def _notes(names: Sequence[DriveNames], results: Sequence[Outcome]) -> Iterable[str]:
    rates = [rates_of(timed(each.hardware, [each.code]), role) for each in names for role in each.code.drives]
    if any(own.bit_error or own.rot for own in rates):
        yield "Reads are perfect here, in the histories and in the chain: bit_error and rot are left out."
    for row in results:
        if row.predicted_probability is None:
            yield f"The exact chain of {row.code} has too many states to solve."
        elif (expected := row.trials * row.predicted_probability) < 1:
            yield (
                f"{row.code} should lose only {expected:.2g} of these histories, which checks little. "
                "Raise the failure rate, the repair time or the trials."
            )


def rates_in_words(names: Sequence[DriveNames]) -> str:
    """Return the caption of the figure."""
    drives = [
        rates_of(timed(each.hardware, [each.code]), role) for each in names for role in each.code.drives
    ]
    if len({(own.afr, own.mttr_hours) for own in drives}) > 1 or names[0].hardware.domains:
        return "Failures and repairs at the rates of the hardware file"
    return f"An AFR of {100 * (drives[0].afr or 0):.4g}%, and repairs in {drives[0].mttr_hours:,g} h"
