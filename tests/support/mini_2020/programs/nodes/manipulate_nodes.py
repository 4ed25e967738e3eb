from programs.optimization.optimizer import GeoOptimizer

ROUNDED = ["hhgq", "hhgq * hispanic", "hhgq * hispanic * cenrace", "detailed", "detailed"]


def makeInputsAndRunOptimizer(children, parent_hist, keep_debug_info=False):
    """Totals come first, but at the two ends of the spine."""
    asked = list(children[0].dp_queries)
    fitted, rounded = [asked], [["total", *ROUNDED]]
    if children[0].geolevel not in ("US", "Block"):
        fitted, rounded = [asked[:1], asked[1:]], [["total"], ROUNDED]
    fit = GeoOptimizer(children, parent_hist[0]).least_squares(fitted)
    counts = GeoOptimizer(children, parent_hist[0]).rounding(fit, rounded)
    for child, real, whole in zip(children, fit, counts, strict=True):
        child.syn_unrounded, child.syn = real, whole
    return children
