site_name: fockfit
site_dir: build/site
use_directory_urls: false
strict: true
extra_css: [site.css]
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }

theme: { name: readthedocs, highlightjs: false, navigation_depth: 3 }

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - tables
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_section_style: list
            extensions: [docs/hooks.py]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - tutorial.md
  - Guides:
      [conventions.md, recipes.md, trust.md, files.md, calibration.md, models.md, series.md,
       processes.md, chains.md, gpu.md, mpi.md]
  - Reference: [python.md, cli.md, cpp.md, limits.md]
  - Methods: [method.md, statistics.md]
  - Measured figures: [performance.md, coverage.md, paper.md]
  - For contributors: [architecture.md]
