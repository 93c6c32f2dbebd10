"""Locations, their neighbours, smoothing over them, and their clusters."""

from .locations import Grid as Grid
from .locations import Listed as Listed
from .locations import Space as Space
from .locations import check_one_frame as check_one_frame
