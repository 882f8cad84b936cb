site_name: sigbsde
site_description: Backward SDEs and dynamic risk measures by regression on path signatures
use_directory_urls: false  # so that the site also opens from the disk
theme: {name: readthedocs, highlightjs: false, navigation_depth: 2}
extra_css: [tables.css]

validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}

markdown_extensions:
  - pymdownx.superfences
  - pymdownx.snippets: {check_paths: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options: {show_root_heading: true, show_root_full_path: false, show_source: false, show_bases: false, members_order: source}

nav:
  - index.md
  - Start: [researcher.md, quant.md, actuary.md, tutorial.md]
  - Describing a problem:
      [problems.md, dates.md, books.md, data.md, scenarios.md, markets.md, capital.md, choices.md, hedges.md, jumps.md, memory.md, equations.md]
  - Running it: [commands.md, errors.md, observed-paths.md, solvers.md, sweeps.md, python.md, own-solver.md]
  - Reference: [reference.md, api.md, Changelog: changelog.md]
  - Background: [method.md, benchmarks.md, architecture.md]
