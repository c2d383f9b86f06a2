"""The machines and their frequency. The simulator and the scheduler share this one model."""
