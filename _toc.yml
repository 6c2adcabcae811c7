format: jb-book
root: book/intro
parts:
  - caption: Start
    chapters:
      - file: book/tour
      - file: book/running
  - caption: The paper, derived
    numbered: 1
    chapters:
      - file: book/lqr
      - file: book/laplace
      - file: book/incentives
      - file: book/expected_regret
      - file: book/acs
  - caption: Beyond the paper
    numbered: 1
    chapters:
      - file: book/global_optimum
      - file: book/fusion
      - file: book/free_forecast
      - file: book/fitted_bound
      - file: book/privacy
      - file: book/symbols
      - file: book/rides
      - file: book/closed_loop
      - file: book/parties
      - file: book/customer
      - file: book/auction
  - caption: Use it
    numbered: 1
    chapters:
      - file: book/own_data
      - file: book/extending
  - caption: Experiments
    numbered: 1
    chapters:
      - file: book/grid_data
      - file: book/grids
      - file: book/battery
      - file: book/region
      - file: book/arima
      - file: book/uber_data
      - file: book/training
      - file: book/uber
      - file: book/held_out
  - caption: Appendices
    chapters:
      - file: book/notation
      - file: book/proofs
      - file: book/differences
      - file: book/limits
      - file: book/scenario
      - file: book/daily
      - file: book/files
      - file: book/settings
      - file: book/reference
      - file: book/benchmarks
      - file: book/bibliography
