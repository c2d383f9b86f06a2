"""The links that the schedule dispatches.

Each is two units, its *ends*, which are lost together and hold no reserve. The one that sends has a
negative output. They are the last of a study's units, and users see only the link.
"""

from dataclasses import dataclass, field

import numpy as np

from scenarios.arrays import Bools, Floats, Ints


def _by_hour() -> Floats:
    return np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class Links:
    """Power is as sent, and positive from the first end to the second."""

    min_mw: Floats = field(default_factory=_by_hour)  # [hour, link]
    max_mw: Floats = field(default_factory=_by_hour)
    efficiency: Floats = field(default_factory=_by_hour)  # in either direction
    fixed_loss_mw: Floats = field(default_factory=lambda: np.empty(0))  # [link] at the second end

    def __len__(self) -> int:
        return len(self.fixed_loss_mw)

    @property
    def can_waste(self) -> Bools:
        """[hour, link] True where sending both ways at once would burn power."""
        return np.asarray((self.min_mw < 0) & (self.max_mw > 0) & (self.efficiency < 1))

    def part(self, hours: Ints | slice, links: Bools | slice = slice(None)) -> "Links":
        if not len(self):
            return self
        return Links(
            min_mw=self.min_mw[hours][:, links],
            max_mw=self.max_mw[hours][:, links],
            efficiency=self.efficiency[hours][:, links],
            fixed_loss_mw=self.fixed_loss_mw[links],
        )

    def ends_mw(self, sent_mw: Floats, hours: int | slice = slice(None)) -> Floats:
        """[..., link, end] the outputs of the ends, for ``sent_mw`` [..., link] in these hours."""
        forward_mw = sent_mw.clip(min=0)
        backward_mw = (-sent_mw).clip(min=0)
        first_mw = self.efficiency[hours] * backward_mw - forward_mw
        second_mw = self.efficiency[hours] * forward_mw - backward_mw - self.fixed_loss_mw
        return np.stack([first_mw, second_mw], axis=-1)

    def sent_mw(self, ends_mw: Floats) -> Floats:
        """[..., link] from the outputs of the ends [..., link, end]."""
        forward_mw = (-ends_mw[..., 0]).clip(min=0)
        backward_mw = (-ends_mw[..., 1] - self.fixed_loss_mw).clip(min=0)
        return np.asarray(forward_mw - backward_mw + 0.0)
