"""x"""


def convert() -> None: ...
