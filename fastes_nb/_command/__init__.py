"""The command ``fastes``."""
