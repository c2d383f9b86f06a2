"""What tight bounds promise, and how their paths are drawn."""

from dataclasses import dataclass
from typing import Literal

from scenarios.arrays import Floats

Guarantee = Literal["hour", "day"]
TIGHT_SAMPLES = 20_000


@dataclass(frozen=True, eq=False)
class Promise:
    """The fields are the keys of ``[schedule]`` with the same names."""

    epsilon: Floats  # [hour]
    guarantee: Guarantee
    beta: float
    samples: int
    seed: int
    model_margin: bool

    @property
    def span_h(self) -> int:
        """How many hours share one ε."""
        return len(self.epsilon) if self.guarantee == "day" else 1
