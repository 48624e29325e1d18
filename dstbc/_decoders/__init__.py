"""The decoders.

Every decoder is the same three steps, which `planning` records once for each code on a `tape` that
finds the code's structure: `normal_equations` whitens, `cancellation` removes interference, and
`decisions` searches each group. `program` packs the tape, and `machine` runs it on many codewords
at once, in `lanes`, with the searches of `enumeration` and `sphere`. `detector` is the way in.
"""

from dstbc._decoders.methods import DECODERS

__all__ = ["DECODERS"]
