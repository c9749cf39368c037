# `make docs` builds this into site/. The paths in `nav` are relative to the repository's root,
# because docs/site_hook.py gives the site the repository's layout.
site_name: RainScaleGAN
strict: true
use_directory_urls: false
hooks: [docs/site_hook.py]
extra_css: [docs/site.css]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: |
  /figures/
  /docs/course/*-solutions.ipynb

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            extensions: ["docs/site_hook.py:DoctestExamples"]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: README.md
  - For reviewers:
      - Gallery: figures/README.md
      - docs/reproducing.md
      - docs/scores.md
      - docs/data-sets.md
      - docs/era5.md
      - docs/gpu.md
  - For students:
      - Tutorial: docs/tutorial.ipynb
      - The course:
          - docs/course.md
          - docs/course/1-the-problem.ipynb
          - docs/course/2-a-gan.ipynb
          - docs/course/3-rainscalegan.ipynb
          - docs/course/4-judging.ipynb
          - docs/course/5-changing.ipynb
      - docs/failures.md
      - docs/models.md
      - docs/keras.md
      - docs/stochastic-gan.md
      - docs/spategan.md
      - docs/forecasts.md
      - Examples:
          - examples/paper_gan.py
          - examples/other_loss.py
          - examples/flow_matching.py
  - For scientists:
      - docs/own-data.md
      - docs/reading.md
      - docs/shipped-models.md
      - docs/climate.md
      - docs/climate-methods.md
      - docs/flood-study.md
      - docs/hours.md
      - docs/gauges.md
      - docs/summarise.md
      - docs/scaling.md
  - For maintainers:
      - docs/architecture.md
      - docs/reference.md
      - docs/formats.md
      - docs/benchmarks.md
