"""Real-time dispatch: the formulation, solved again every few minutes with the commitment fixed."""
