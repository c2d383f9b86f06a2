"""The simulator. docs/architecture.md follows one run through it.

``model`` is what is fixed, ``plan`` what was scheduled, and ``state`` what changes. ``advance``
plays all the steps between two events in one compiled call. SimPy keeps the events, each kind of
which has a file in ``events``. ``stepping`` drives both, and returns whenever its caller must act.
"""
