from tlmp_cli.main import main

main()
