import sys

from ctstudio.cli.main import main

sys.exit(main())
