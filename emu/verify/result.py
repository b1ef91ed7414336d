"""The result of a comparison."""

from typing import Any

from attrs import asdict

from emu.trace.diff import Comparison


class Diff:
    def __init__(self, comparison: Comparison) -> None:
        self.equal, self.first = comparison.equal, comparison.first

    def to_dict(self) -> dict[str, Any]:
        return {"equal": self.equal, "first": self.first and asdict(self.first)}

    def __str__(self) -> str:
        return "equal" if self.equal else f"different: {self.first}"
