"""`python -m exdate.cli`."""

import sys

from .main import main

sys.exit(main())
