"""MPS files, free or fixed, read a piece at a time so that the text is never in memory whole.

``parser`` reads one line after another into a ``linear`` part, and names every fault. That is slow, so
``runs`` cuts each piece into runs of ordinary lines, which ``bulk`` reads at once. It declines a run in which
anything is amiss, and leaves it to the parser. ``read`` joins them.
"""
