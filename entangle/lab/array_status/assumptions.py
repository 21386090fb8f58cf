"""What the figures of `status` rest on, in sentences."""

from collections.abc import Iterator

from analysis.hardware.assumptions import describe_speeds
from analysis.hardware.description import rates_of
from analysis.quantities import HOURS_PER_YEAR
from analysis.risk.system import Mission
from entangle.health.health import Health, hardware_of
from entangle.lab.array_risk.array_model import ArrayModel
from entangle.text import count, plain, some, utc_time


def assumptions(model: ArrayModel, health: Health) -> tuple[str, ...]:
    """Return the rates, what the array's state means for the figures, and which of those are bounds."""
    bounds = _of_bounds(model) if health.is_readable else ()
    return *_of_hardware(model, health), *_of_state(model, health), *bounds, _of_scrubs(model)


def _of_hardware(model: ArrayModel, health: Health) -> Iterator[str]:
    """Yield the rates that are used, and the domains that have none."""
    described, domains = model.described, model.hardware.domains
    mission = Mission.of(model.system.with_one_repair_time().hardware)
    subject = (
        "Drives read perfectly. They"
        if not described.bit_error and model.system.reads_perfectly
        else "Drives"
    )
    afr = HOURS_PER_YEAR / mission.mttf_hours
    otherwise = "otherwise " if any(domain.afr for domain in domains.values()) else ""
    repair = "retired on failure" if model.pool else f"rebuilt in {mission.mttr_hours:.4g} h on average"
    yield (
        f"{subject} {otherwise}fail independently, at an AFR of {100 * afr:.3g}% "
        f"(MTTF {mission.mttf_hours:,.0f} h), and are {repair}."
    )
    yield from describe_speeds(described)
    own = [name for name in model.drives if rates_of(described, name) != rates_of(described)]
    for name, diagnosis in hardware_of(health).diagnoses.items():
        if name in own and diagnosis.least_afr == rates_of(described, name).afr:
            own.remove(name)
            yield f"{name} shows signs of failure, so its AFR is taken to be {diagnosis.least_afr:.0%}."
    if own:
        yield f"The description has other figures for {some(own)}."
    if rated := [name for name, domain in described.domains.items() if domain.afr]:
        yield f"{count(len(rated), 'domain')} can fail too, at the described rates: {some(rated)}."
    for each in model.shared:
        if each.kind == "disk":
            yield f"{some(each.drives, 8)} are on {plain(each.name)}, and fail as one."
    if unrated := [name for name, domain in domains.items() if domain.afr is None]:
        yield f"No rate is known for {some(unrated)}, so the nines leave that risk out."
    if described.bit_error:
        yield f"Reads have a bit error rate of {described.bit_error:.3g}, on the bytes that are stored now."


def _of_state(model: ArrayModel, health: Health) -> Iterator[str]:
    """Yield what the array's damage and contents mean for the figures."""
    if health.is_readable and health.is_damaged:
        yield "Repair of the present damage starts now."
    if model.pool:
        yield "The pool is rated as full, and all its drives share a rebuild, as in `entangle durability`."
    elif not health.data_bytes:
        yield "No data is stored, so the figures are those of the code alone."
    elif health.placement == "declustered":
        yield "The figures are for the placements in use. New data brings new ones, and more fatal sets."
        yield (
            "A failed drive is rebuilt onto a replacement. The quicker `retire` counts once the description "
            "has a bandwidth, while the drives are healthy, equal and independent, and have room to spare."
        )


def _of_bounds(model: ArrayModel) -> Iterator[str]:
    if model.caveat:
        yield model.caveat
    if not model.fatal_sets.counts.smallest_exact:
        yield "There are too many fatal sets to count exactly, so their number is an upper bound."
    if model.caveat or model.risk.bound:
        yield "The nines are a lower bound."


def _of_scrubs(model: ArrayModel) -> str:
    """Return how blocks that have gone bad unseen are counted."""
    rots = any(rates_of(model.described, name).rot for name in model.drives)
    if model.last_scrub is None:
        if rots:
            return "No scrub is known, so blocks go bad at the described rate of rot and are never found."
        return "No scrub is known, so blocks that have gone bad unseen are not counted."
    when = utc_time(model.last_scrub)
    counted = "counted at the described rate of rot" if rots else "not counted"
    return f"Blocks that have gone bad since the scrub of {when} are {counted}."
