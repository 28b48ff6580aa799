from pyomo_lfp import __version__

project = "pyomo_lfp"
release = __version__
html_show_copyright = False
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
