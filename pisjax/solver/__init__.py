"""From a system to its performance, through the fluid model."""
