"""The default policy. Read it in this order.

``policy``   how many levels to use, the first level, and when to stop
``contest``  which scenarios still matter, and how much more each deserves
``effort``   the dynamic programme behind that
``screen``   the requests of a level that ranks
``finish``   the requests of the level that averages
"""

from .policy import Auto

__all__ = ["Auto"]
