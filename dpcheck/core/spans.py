"""Places in the author's source."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Span:
    """A stretch of source. Lines count from 1, and columns (in characters) from 0."""

    file: str
    line: int
    column: int
    end_line: int
    end_column: int
    text: str  # the whole of the first line

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"


# The prelude's code has no place: what it does is put down to its caller's line.
NOWHERE = Span("", 0, 0, 0, 0, "")
