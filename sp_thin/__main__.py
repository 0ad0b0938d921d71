"""`python -m sp_thin`."""

import sys

from sp_thin.cli import main

sys.exit(main())
