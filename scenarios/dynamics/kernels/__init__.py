"""The compiled swing equation and turbines."""
