"""What one cell says: a header, a number, a date or an age."""

from bayesmort.errors import InputError


class BadValue(InputError):
    """A fault in one of a column's distinct values. The table adds the file and the row."""

    def __init__(self, position: int, cause: str) -> None:
        super().__init__(cause)
        self.position = position
