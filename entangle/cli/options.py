"""Options that several commands share, and readers for quantities with units."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from analysis import quantities
from analysis.errors import AnalysisError, require_positive

_READERS: dict[str, Callable[[str], float]] = {
    "TIME": quantities.hours,
    "SIZE": quantities.size_bytes,
    "SPEED": quantities.bytes_per_second,
    "RATE": quantities.fraction,
    "P": quantities.fraction,
}


def quantity(flag: str, kind: str, help: str) -> Any:
    """Declare an option that takes a TIME (hours), SIZE (bytes), SPEED (bytes/s), RATE or P (fractions)."""

    def read(text: str) -> float:
        try:
            return _READERS[kind](text)
        except AnalysisError as error:
            raise typer.BadParameter(str(error)) from None

    return typer.Option(flag, parser=read, metavar=kind, help=help)


def _writable(path: Path | None) -> Path | None:
    if path is not None and not path.parent.is_dir():
        raise typer.BadParameter(f"the folder {path.parent} does not exist")
    return path


def _drawable(path: Path | None) -> Path | None:
    if path is not None:
        from analysis.figures import check_figure_path

        check_figure_path(path)
    return path


def output_file(flag: str, help: str) -> Any:
    """Declare an option that names a file to write, checked before any work is done."""
    return typer.Option(flag, metavar="FILE", dir_okay=False, callback=_writable, help=help)


Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
Csv = Annotated[Path | None, output_file("--csv", "Also write the table as CSV.")]
Plot = Annotated[
    Path | None,
    typer.Option("--plot", metavar="FILE", callback=_drawable, help="Draw a figure (.png, .svg or .pdf)."),
]
ArrayPath = Annotated[str, typer.Argument(metavar="ARRAY", help="The array's folder.", show_default=False)]
Drives = Annotated[
    list[str] | None,
    typer.Option(
        "--drive", metavar="PATH|URL", help="A folder or s3://bucket/prefix. Repeat it for each drive."
    ),
]
Seed = Annotated[int | None, typer.Option("--seed", min=0, metavar="N", help="Repeat a run exactly.")]
Mttf = Annotated[float | None, quantity("--mttf", "TIME", "A drive's mean time to failure.")]
Afr = Annotated[float | None, quantity("--afr", "RATE", "Failures per drive-year, such as 2%.")]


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
