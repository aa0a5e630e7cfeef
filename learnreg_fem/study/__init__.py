"""Studies: a mesh, a model and folders of samples, described in a TOML file.

Each function is one `learnreg` command. Call it on every rank. Its `progress` is called with a
stage's name, the steps done, their total and a note.
"""

import lazy_loader

# Loaded on first use, so that a command that draws nothing need not wait for Matplotlib.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
