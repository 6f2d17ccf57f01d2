"""Run before each vignette: warnings print without the name of the kernel's temporary file."""

import warnings

warnings.formatwarning = lambda message, category, *_, **__: f"{category.__name__}: {message}\n"
