"""python -m parbloch"""

import sys

from parbloch.cli import main

sys.exit(main())
