"""What each contingency does to the frequency, by the simulator's own swing equation and turbines.

Only inertia, governors and the damping of the load answer it: there is no AGC, and no relay.
"""
