import sys

from rainscalegan.cli.main import main

sys.exit(main())
