import sys

from scanweld.cli.main import main

sys.exit(main())
