"""How a result shows itself in a terminal and in a notebook."""

from html import escape

import pandas as pd

from bayesmort._core.text import printable

MOST_ROWS = 15


def rounded(values: pd.Series, digits: int = 0) -> pd.Series:
    """Write numbers for display, and nothing for a blank."""
    texts = [f"{round(it, digits) + 0:,.{digits}f}" if pd.notna(it) else "" for it in values]
    return pd.Series(texts, values.index, dtype=object)


class Summarised:
    """A result that is summed up as a title, a short table and a few sentences."""

    def _summary(self) -> tuple[str, pd.DataFrame, list[str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, table, sentences = self._summary()
        rows = table.to_string(index=False).splitlines() if len(table) else []
        return "\n".join(map(printable, (title, *rows, *sentences)))

    def _repr_html_(self) -> str:
        title, table, sentences = self._summary()
        rows = table.to_html(index=False, border=0) if len(table) else ""
        items = "".join(f"<li>{escape(sentence)}</li>" for sentence in sentences)
        is_open = " open" * any(not text.startswith("Note") for text in sentences)
        listed = f"<details{is_open}><summary>Notes</summary><ul>{items}</ul></details>"
        return f"<p>{escape(title)}</p>{rows}{listed if items else ''}"
