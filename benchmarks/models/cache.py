"""Where chains and truths are kept, outside the checkout, so that each is computed once."""

import os
from pathlib import Path

from joblib import Memory

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "sp_thin")
memory = Memory(CACHE, verbose=0)
