"""How large a file may be."""

from overdisp_core.errors import InputError

MAX_BYTES = 4_000_000_000
MAX_SHEET_CELLS = 50_000_000


def check_size(size: int, what: str) -> None:
    """Refuse ``size`` bytes if they exceed the limit; ``what`` opens the message."""
    if size > MAX_BYTES:
        raise InputError(
            f"{what} {size / 1e9:.3g} GB, above the limit of {MAX_BYTES / 1e9:.3g} GB. "
            "Keep only the rows and columns that the model needs."
        )


def check_cells(count: int) -> None:
    """Refuse a sheet that spans too many cells."""
    if count > MAX_SHEET_CELLS:
        raise InputError(
            f"The sheet spans more than the limit of {MAX_SHEET_CELLS:,} cells. "
            "Delete stray cells far from the table, or save it as CSV."
        )
