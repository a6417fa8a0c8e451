"""How to read a data file, where the file itself does not tell."""

from dataclasses import dataclass

from mprgp_petsc.toolkit.options import Settings, option

DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}


@dataclass(frozen=True, kw_only=True)
class FormatSettings(Settings):
    """Data formats (each is found from the file, unless it is ambiguous)"""

    data_format: str | None = option(
        None, "the format of the data files", choices=("libsvm", "csv", "petsc", "hdf5")
    )
    csv_label: str | None = option(None, "the label's column: a name, a number from 1, or none")
    csv_ignore: tuple[str, ...] | None = option(None, "columns to leave out, by name or number")
    csv_header: bool | None = option(None, "whether a row of column names precedes the samples")
    csv_delimiter: str | None = option(None, "what separates fields", choices=tuple(DELIMITERS))
    csv_decimal: str | None = option(None, "the decimal mark", choices=("point", "comma"))
