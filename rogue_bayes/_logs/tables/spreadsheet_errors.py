"""What a failed formula leaves in a cell, such as #REF!.

In a column of numbers such a cell is refused as no number. In a column of IDs, arms or categories it would
pass for a name, so those columns are checked here.
"""

from collections.abc import Collection

import numpy as np
import pyarrow as pa

from rogue_bayes._core.arrays import Bools
from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.tables.table import Column

# #N/A is not among these, since it is a usual spelling of a missing value.
SPREADSHEET_ERROR = "|".join(
    [
        r"#[¡¿]?[^\s#a-z0-9][^\s#a-z]*[!?]",  # #REF!, #NAME? or #¡VALOR!, in any language
        r"#(NV|N/[DB]|Н/Д|GETTING_DATA)",
        r"Err:5[0-9][0-9]",  # LibreOffice
        r"#{4,}",  # a number too wide for its column
    ]
)
CELLS_SHOWN = 5  # of each column


def refuse_spreadsheet_errors(column: Column, *, excused: Bools, also: Collection[str] = ()) -> None:
    """Stop if the column has an error outside its `excused` rows. `also` is what else counts as one here.

    The message lists the errors of every column that is to be read, so that one round of mending is enough.
    """
    table = column.table
    if table.protected:
        return
    different_cells = column.with_cells(pa.array(column.texts, pa.string()))
    errors = column.by_row(_is_error(different_cells, also)) & ~excused
    if not errors.any():
        return

    errors_by_name = {column.name: (column, errors)}
    for position in sorted({at for name in table.wanted for at in table.positions(name)}):
        other = table.column_at(position)
        errors_by_name.setdefault(other.name, (other, _is_error(other) & ~other.absent))
    shown = []
    total = 0
    for each, bad in errors_by_name.values():
        total += int(bad.sum())
        for row in np.flatnonzero(bad)[:CELLS_SHOWN].tolist():
            shown.append(f"{each.text_at(row)!r} in column {each.name!r}, {table.where(row)}")
    more = f" (and {total - len(shown):,} more)" if total > len(shown) else ""
    raise InputError(
        f"The log has spreadsheet errors, or formulas with no stored value: {'; '.join(shown)}{more}. "
        "Correct them and save the workbook in a spreadsheet program, or if they mark missing values, say so "
        "with --missing."
    )


def _is_error(column: Column, also: Collection[str] = ()) -> Bools:
    return column.matches(SPREADSHEET_ERROR) | column.among([*column.table.formulas, *also])
