from emstudio.cli import main

raise SystemExit(main())
