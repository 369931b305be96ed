site_name: flowjump
theme:
  name: readthedocs
  highlightjs: true
nav:
  - index.md
  - Starting:
      - tutorial.md
      - gallery.md
      - migrating.md
  - Modelling:
      - blocks.md
      - triggers.md
      - nonsmooth.md
      - writing-blocks.md
  - Running:
      - runs.md
      - search.md
      - compiled.md
      - plotting.md
      - files.md
      - sweeps.md
  - Analysis:
      - analysis.md
      - passivity.md
  - Optimization:
      - tracking.md
      - discretization.md
      - networks.md
      - online.md
  - Reference:
      - performance.md
      - architecture.md
      - reference.md
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/src]
          options:
            docstring_style: numpy
            # Keywords that a function passes on are documented where they are given.
            docstring_options: { warn_unknown_params: false }
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
