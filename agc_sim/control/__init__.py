"""Who gives a run its orders: strategies, the loop that asks them, HELICS, and pacing."""
