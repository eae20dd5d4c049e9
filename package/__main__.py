"""`python -m exdate`."""

import sys

from .cli.main import main

sys.exit(main())
