"""Tell the user what a large campaign will take, also where no progress bar shows."""

import logging

FIRST_NOTE_S = 5  # of measuring the rate
NEXT_NOTE_S = 600
LONG_S = 300
SUMMARY_GB_PER_RUN = 0.3e-6
LARGE_GB = 4


class Outlook:
    def __init__(self, runs: int) -> None:
        self._runs = runs
        self._first_batch: tuple[int, float] | None = None  # the runs done, and when
        self._next_note_s = 0.0
        if (memory_gb := runs * SUMMARY_GB_PER_RUN) > LARGE_GB:
            _note(f"the summary of {runs:,} runs needs about {memory_gb:,.0f} GB of memory")

    def update(self, done: int, now_s: float) -> None:
        """Call after each batch. The first one's time, which holds the start-up, is left out."""
        if self._first_batch is None:
            self._first_batch = (done, now_s)
            self._next_note_s = now_s + FIRST_NOTE_S
            return
        first_done, first_s = self._first_batch
        left_s = (self._runs - done) * (now_s - first_s) / (done - first_done)
        if now_s >= self._next_note_s and left_s > LONG_S:
            self._next_note_s = now_s + NEXT_NOTE_S
            _note(
                f"{done:,} of {self._runs:,} runs are done; at this rate the rest take"
                f" {_in_words(left_s)}"
            )


def _note(text: str) -> None:
    logging.getLogger("agc_sim").warning(text)


def _in_words(seconds: float) -> str:
    if seconds < 2 * 3600:
        return f"{seconds / 60:.0f} minutes"
    if seconds < 48 * 3600:
        return f"{seconds / 3600:.2g} hours"
    return f"{seconds / 86_400:,.0f} days"
