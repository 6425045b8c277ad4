from nlpsolve.cli import main

main()
