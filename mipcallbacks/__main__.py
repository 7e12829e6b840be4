"""``python -m mipcallbacks``."""

from .cli import main

raise SystemExit(main())
