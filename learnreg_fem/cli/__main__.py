import sys

from learnreg_fem.cli import main

sys.exit(main())
