import sys

from pyminpack._cli import main

sys.exit(main())
