from benchmarks.real_series import main

main()
