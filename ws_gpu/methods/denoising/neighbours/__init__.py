"""Let the pixels of a map lend each other what they have in common.

A map's scores are images, and `frame` filters them. That also makes room for components that are
too weak for one pixel. `lines` finds what shows only in the sum of a few neighbours. `learning`
measures, on patches of the map, what those need and how far they help, and `record` holds that.
`survey` and `stripes` help it choose the components.
`steps` has the three passes: take notes of each pixel, filter the notes, and denoise with them.
"""
