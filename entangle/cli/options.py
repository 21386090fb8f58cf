"""Options that several commands share, and readers for quantities with units."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from analysis import quantities
from analysis.errors import AnalysisError, require_positive

if TYPE_CHECKING:
    from pathlib import Path

Decorator = Callable[[Callable[..., None]], Callable[..., None]]

_READERS: dict[str, Callable[[str], float]] = {
    "TIME": quantities.hours,
    "SIZE": quantities.size_bytes,
    "SPEED": quantities.bytes_per_second,
    "RATE": quantities.fraction,
    "P": quantities.fraction,
}


def quantity(flag: str, kind: str, help: str, *name: str, **settings: Any) -> Decorator:
    """Declare an option that takes a TIME (hours), SIZE (bytes), SPEED (bytes/s), RATE or P (fractions)."""
    return click.option(flag, *name, type=_READERS[kind], metavar=kind, help=help, **settings)


def _path(text: str) -> "Path":
    from pathlib import Path  # It takes a twentieth of a short command's time to load.

    return Path(text)


def _writable(text: str) -> "Path":
    path = _path(text)
    if path.is_dir():
        raise ValueError(f"{path} is a folder")
    if not path.parent.is_dir():
        raise ValueError(f"the folder {path.parent} does not exist")
    return path


def _drawable(text: str) -> "Path":
    from analysis.report.figures import check_figure_path

    check_figure_path(_path(text))
    return _writable(text)


def output_file(flag: str, help: str) -> Decorator:
    """Declare an option that names a file to write, checked before any work is done."""
    return click.option(flag, type=_writable, metavar="FILE", help=help)


array = click.argument("array", help="The array's folder.")
drives = click.option(
    "--drive",
    "drives",
    multiple=True,
    metavar="PATH|URL",
    help="A folder or s3://bucket/prefix; once for each drive.",
)
at = click.option(
    "--at", metavar="SNAPSHOT", help="Read a snapshot: its id, its tag, or the last one by this time."
)
as_json = click.option(
    "--json",
    is_flag=True,
    expose_value=False,
    callback=lambda context, option, given: context.meta.update(json=given),
    help="Print the result as one JSON object.",
)
csv = output_file("--csv", "Also write the table as CSV.")
plot = click.option("--plot", type=_drawable, metavar="FILE", help="Draw a figure (.png, .svg or .pdf).")
seed = click.option("--seed", type=click.IntRange(min=0), metavar="N", help="Repeat a run exactly.")
mttf = quantity("--mttf", "TIME", "A drive's mean time to failure.")
afr = quantity("--afr", "RATE", "Failures per drive-year, such as 2%.")
years = click.option(
    "--years", type=quantities.years, default=5, metavar="N", help="The time that the nines are for."
)
rate = quantity("--rate", "SPEED", "Cap what is read and written, over all drives together, such as 50MB/s.")
sector_error = quantity("--sector-error", "P", "The chance that 512 bytes are unreadable.")
hardware = click.option(
    "--hardware",
    type=click.Path(),
    callback=lambda context, option, text: None if text is None else _path(text),
    metavar="FILE",
    help="The drives' rates and domains, in TOML.",
)
bit_error = quantity("--bit-error", "P", "The same, for a bit.")


def mttf_hours(mttf: float | None, afr: float | None, default_afr: float | None = None) -> float:
    """Return the MTTF from whichever of --mttf and --afr was given."""
    if mttf is not None and afr is not None:
        raise AnalysisError("give --mttf or --afr, not both")
    if mttf is not None:
        require_positive(mttf=mttf)
        return mttf
    afr = default_afr if afr is None else afr
    if afr is None:
        raise AnalysisError("give the drives' --mttf (such as 200000h) or their --afr (such as 2%)")
    require_positive(afr=afr)
    return quantities.HOURS_PER_YEAR / afr
