# Jupyter Book 1. tools/build_book.py adds the launch buttons, the chapters that cannot run,
# the paper's equation numbers and the archive of notebooks.
title: Private forecasts for control
author: the dplqr contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [_build, notebooks, ".*", "**.ipynb_checkpoints"]
bibtex_bibfiles: [book/references.bib]

execute:
  execute_notebooks: force
  timeout: 900
  stderr_output: show

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

html:
  home_page_in_navbar: true
  extra_footer: An independent companion. The paper's authors have not reviewed it.

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx.ext.viewcode
    - sphinx_exercise
    - sphinx_proof
    - sphinx-mathjax-offline
  local_extensions:
    explorer.directive: book
    paper_equations: book/_ext
    source_links: book/_ext
    theme_fixes: book/_ext
  config:
    autodoc_member_order: bysource
    autodoc_typehints: none
    bibtex_reference_style: author_year
    exercise_style: solution_follow_exercise  # a link in the title would catch the tap that opens it
    html_context: {default_mode: auto}
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [book.js]
    html_favicon: book/figures/icon.svg
    napoleon_attr_annotations: false
    napoleon_use_ivar: true
    nb_merge_streams: true
