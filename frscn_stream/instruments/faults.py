"""What can be wrong with an instrument."""

import enum

from frscn_stream.compilation.kernels import compiled


class Fault(enum.IntEnum):
    NONE = 0
    MISSING = 1  # it has no reading, or a spike
    FROZEN = 2
    NOISY = 3
    STEPPED = 4
    DRIFTING = 5
    DISAGREEING = 6  # with another tag, and nothing yet says which is wrong

    def reason(self, tag: object) -> str:
        """
        >>> Fault.FROZEN.reason("TI106")
        'frozen tag: TI106'
        """
        return f"{self.name.lower()} tag: {tag}"


@compiled
def has_no_reading(fault: int) -> bool:
    return Fault.MISSING.value <= fault <= Fault.FROZEN.value
