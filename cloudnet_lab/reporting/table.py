"""A table of text, for a terminal, a page or Markdown."""

from collections.abc import Sequence
from dataclasses import dataclass

from rich.cells import cell_len

from cloudnet_env.names import plain


@dataclass(frozen=True)
class Table:
    """Formatted cells. The first `words` columns are text, and the rest figures."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    notes: Sequence[str] = ()
    words: int = 1

    def text(self) -> str:
        """Aligned columns. No cell is ever cut or wrapped, so the figures can be copied."""
        cells = [[plain(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

        def line(row: Sequence[str]) -> str:
            gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
            pairs = enumerate(zip(row, gaps, strict=True))
            return "  ".join(c + g if i < self.words else g + c for i, (c, g) in pairs).rstrip()

        body = [line(cells[0]), line(["-" * width for width in widths]), *map(line, cells[1:])]
        parts = ([plain(self.title)] * bool(self.title), body, [plain(n) for n in self.notes])
        return "\n\n".join("\n".join(part) for part in parts if part)
