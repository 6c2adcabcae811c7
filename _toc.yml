format: jb-book
root: book/intro
parts:
  - caption: Start
    chapters:
      - file: book/tour
  - caption: I. The paper
    numbered: 1
    chapters:
      - file: book/lqr
      - file: book/laplace
      - file: book/incentives
      - file: book/expected_regret
      - file: book/acs
      - file: book/one_page
  - caption: II. Four doubts
    numbered: 1
    chapters:
      - file: book/global_optimum
      - file: book/free_forecast
      - file: book/customer
      - file: book/auction
      - file: book/symbols
      - file: book/parties
      - file: book/grids
  - caption: III. The paper's experiments
    numbered: 1
    chapters:
      - file: book/arima
      - file: book/uber_data
      - file: book/uber
      - file: book/held_out
      - file: book/conclusion
  - caption: Appendices
    chapters:
      - file: book/notation
      - file: book/proofs
      - file: book/differences
      - file: book/limits
      - file: book/bibliography
  - caption: The manual
    chapters:
      - file: book/running
      - file: book/own_data
      - file: book/daily
      - file: book/examples
      - file: book/extending
      - file: book/files
      - file: book/scenario
      - file: book/reference
      - file: book/benchmarks
