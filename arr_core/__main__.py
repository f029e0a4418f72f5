from arr_core.cli import main

main()
