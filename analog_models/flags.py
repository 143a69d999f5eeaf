"""The bits of the flags that come with every sample."""

#: An analog state hit its swing.
SATURATED = 1
#: The input was out of the converter's range.
OVERLOAD = 2
#: The artifact canceller is not sure of this sample: it may hold an artifact, or a false one.
UNSURE = 4
