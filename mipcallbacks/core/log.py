"""The one logger. Decisions go out at level INFO, and what a user has to know at WARNING."""

import logging

log = logging.getLogger("mipcallbacks")
