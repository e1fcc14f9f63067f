"""The names of the gain designs and forecasts. Importing this loads no numerical library."""

METHODS = {
    "none": "droopline.designs.none",
    "direct": "droopline.designs.direct",
    "opt-bench": "droopline.designs.opt_bench",
    "opf-pc": "droopline.designs.opf_pc",
    "opf-pc-exact": "droopline.designs.exact",
    "opf-pc-anchored": "droopline.designs.anchored",
}
"""Each name's module, which defines `design(case) -> Design`."""

FORECASTS = ("history", "perfect")
