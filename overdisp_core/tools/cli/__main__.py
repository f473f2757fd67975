"""``python -m overdisp_core.tools.cli`` is ``overdisp``."""

from overdisp_core.tools.cli import main

raise SystemExit(main())
