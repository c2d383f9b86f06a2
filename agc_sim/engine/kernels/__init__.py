"""The compiled part of the engine: all the steps between two events.

``steady.advance_steady`` and ``dynamic.advance_dynamic`` are the two ways in. Each solves a block
of steps and hands it to ``checking.check_block``. ``records`` says what every array holds.
"""
