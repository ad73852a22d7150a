"""What a user can say about a file where its bytes do not."""

from dataclasses import dataclass

from nextprobe.problems import InvalidInput, quoted


@dataclass(frozen=True, slots=True, kw_only=True)
class TableOptions:
    encoding: str | None = None
    decimal: str | None = None
    """`.` or `,`, also spelled `point` and `comma`."""
    sheet: str | None = None

    def decimal_mark(self) -> str | None:
        marks = {None: None, ".": ".", "point": ".", ",": ",", "comma": ","}
        if self.decimal not in marks:
            raise InvalidInput(f"decimal: {quoted(self.decimal)} is neither point nor comma")
        return marks[self.decimal]
