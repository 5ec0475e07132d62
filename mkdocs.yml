site_name: jaxmarkup
site_dir: build/manual
use_directory_urls: false  # so that the site also opens from a folder
strict: true
exclude_docs: "*.py"
hooks: [docs/hooks.py]  # which also takes the menu from docs/index.md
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
