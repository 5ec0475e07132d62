site_name: jaxmarkup
site_dir: build/manual
use_directory_urls: false  # so that the site also opens from a folder
strict: true
exclude_docs: "*.py"
hooks: [docs/hooks.py]
validation:
  anchors: warn
  omitted_files: warn
theme:
  name: readthedocs
  highlightjs: false
extra_css: [style.css]
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            docstring_section_style: list
            force_inspection: true
            filters: ["!^_"]
            heading_level: 2
            inherited_members: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Start: [install.md, first-run.md, markups.md, terms.md, preparing-data.md, choosing.md]
  - How to:
      - data.md
      - raw-files.md
      - verdicts.md
      - restrictions.md
      - after-the-fit.md
      - disclosure.md
      - second-step.md
      - listed-firms.md
      - results.md
      - monte-carlo.md
      - differentiating.md
      - scale.md
      - switching.md
  - Methods:
      - pooled.md
      - acf.md
      - production-functions.md
      - robust.md
      - pricing.md
      - joint-demand.md
      - hall.md
      - multi-product.md
      - replications.md
      - search.md
      - inference.md
      - posterior.md
      - economies.md
  - Reference:
      - command-line.md
      - reference.md
      - api.md
      - equations.md
      - saved-results.md
      - benchmarks.md
      - architecture.md
