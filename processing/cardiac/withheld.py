"""Why something was not measured."""

from dataclasses import dataclass, field


@dataclass(eq=False, kw_only=True)
class Explained:
    """`withheld` has a short reason by the name of what is missing. `warnings` are sentences."""

    withheld: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def withhold(self, name: str, label: str, reason: str) -> None:
        self.withheld[name] = reason
        self.warnings.append(f"No {label}: {reason}.")
