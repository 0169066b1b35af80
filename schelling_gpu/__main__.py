from schelling_gpu.cli import main

main()
