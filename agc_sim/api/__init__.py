"""The public interface: the functions that users call, and the values that they get back."""
