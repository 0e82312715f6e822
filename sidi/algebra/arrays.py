"""A name for NumPy arrays that costs no import of NumPy."""

from typing import Any, TypeAlias

Array: TypeAlias = Any
