from tickwatch.service.cli import main

main()
