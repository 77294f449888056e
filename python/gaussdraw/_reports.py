"""Results that print as text, show as a page in a notebook, and go into pandas."""

import html
import json
import math
import os
from pathlib import Path
from typing import Any

from ._inputs import Array


class Document:
    """`text` is for a terminal, `html` is a whole page, and `record` has the keys of the command's `--json`."""

    def __init__(self, text: str, page: str, record: str) -> None:
        self.text, self.html = text, page
        self.record: dict[str, Any] = json.loads(record)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the page, which is one file with nothing to fetch."""
        Path(path).write_text(self.html, encoding="utf-8")

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        # A frame keeps the page's style from the notebook's.
        return f'<iframe srcdoc="{html.escape(self.html)}" style="width:100%;height:40em;border:0"></iframe>'


def _frame(rows: list[dict[str, Any]]) -> Any:
    import pandas

    return pandas.json_normalize(rows, sep="_")


class Report(Document):
    """The verdict on one sampler.

    `verdict` is "pass", "fail" or "inconclusive". `kl` is KL(sampler ‖ target) in nats if the exact check ran, and
    `kl_lower` is a 95% lower limit on it from the draws. `findings` say what is wrong and where, worst first. `tests`
    has every check. `error_map` is the error at each site, in standard errors.
    """

    def __init__(self, forms: tuple[str, str, str], kl: float | None, error_map: Array, shape: tuple[int, ...]) -> None:
        super().__init__(*forms)
        self.verdict: str = self.record["verdict"]
        self.summary: str = self.record["summary"]
        self.kl = kl
        self.kl_lower: float | None = self.record.get("kl_lower")
        self.findings: list[dict[str, Any]] = self.record["findings"]
        self.tests: list[dict[str, Any]] = self.record["tests"]
        self.error_map = error_map.reshape(shape) if error_map.size == math.prod(shape) else None

    @property
    def why_not_exact(self) -> str | None:
        """Why the exact check was skipped, if it was."""
        return next((test["finding"] for test in self.tests if test["name"] == "exact law"), None)

    def to_pandas(self) -> Any:
        """The tests, one to a row."""
        return _frame(self.tests)


class Comparison(Document):
    """Samplers, timed and judged. `rows` has one dictionary for each, in the order given."""

    def __init__(self, text: str, page: str, record: str) -> None:
        super().__init__(text, page, record)
        self.rows: list[dict[str, Any]] = self.record["samplers"]

    def to_pandas(self) -> Any:
        """The samplers, one to a row, indexed by name."""
        return _frame(self.rows).set_index("name")
